import { Canaries } from '../../../../agent/canaries/canaries';
import { CallCounter } from '../../../../agent/telemetry/call-counter';
import { deployFn } from '../../../../agent/catalog/rules/deploy';
import { setTraffic } from '../../../../agent/catalog/rules/traffic';
import { LIMITS } from '../../../../common';
import { canarySchema, deploySchema } from '../../../../common/schemas';
import { memoryCatalog } from '../../../support/catalog';
import { systemClock } from '../../../../agent/system/clock';

beforeEach(() => jest.useFakeTimers({ now: 0 }));
afterEach(() => jest.useRealTimers());

/** A function whose revision 2 is a canary at 10%, with the default steps. */
function setUp(isShared = false) {
  const { view, app, change, deploy, onChange, refresh } = memoryCatalog();
  const catalog = { view, onChange, refresh, change: jest.fn(async (rule) => change(rule)) };
  const rows = new Map();
  const store = {
    save: async (step, writer, tallies) => rows.set(step + writer, { step, writer, tallies }),
    all: async () => [...rows.values()],
    remove: async (steps) =>
      rows.forEach((row, key) => steps.includes(row.step) && rows.delete(key)),
  };
  function startAgent() {
    const counter = new CallCounter(systemClock, isShared);
    const parts = { catalog, counter, store, clock: systemClock, log: { log() {} } };
    return { counter, canaries: new Canaries(parts as never) };
  }
  const { counter, canaries } = startAgent();
  const { id } = deploy('f').fn;
  const fn = () => view.fn(id);
  function release(image: string, keys = {}) {
    const [fields, canary] = [
      deploySchema.parse({ image, ...keys }),
      canarySchema.parse({ weight: 10 }),
    ];
    change((draft) => deployFn(draft, app, 'f', fields, { id: image }, canary));
  }
  function finish(revision: number, count: number, error_code?: string, fields = {}) {
    const status = error_code ? 'failed' : 'success';
    const record = { fn_id: id, revision, status, error_code, ...fields };
    for (let n = 0; n < count; n++) counter.count(record as never);
  }
  async function pass(seconds: number) {
    jest.advanceTimersByTime(seconds * 1000);
    await canaries.report();
    return canaries.current(fn())!;
  }
  release('second');
  return { view, change, deploy, fn, release, finish, pass, catalog, rows, startAgent };
}

/** Makes 100 calls a second until the canary ends, with these odds of failure. */
async function simulate(seed: number, oldRate: number, newRate: number) {
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  const { fn, finish, pass } = setUp();
  let failures = 0;
  for (let calls = 1; fn().canary!.state === 'running' && calls < 200_000; calls++) {
    const isNew = random() * 100 < fn().canary!.weight;
    const fails = random() < (isNew ? newRate : oldRate);
    finish(isNew ? 2 : 1, 1, fails ? 'function_error' : undefined);
    if (fails) failures++;
    if (calls % 100 === 0) await pass(1);
  }
  return { state: fn().canary!.state, failures };
}

const SEEDS = Array.from({ length: 10 }, (_, n) => 1_000_003 * (n + 1));

test.each([
  [0, 0, 'promoted'],
  [0.05, 0.05, 'promoted'],
  [0.2, 0.01, 'promoted'],
  [0, 0.02, 'withdrawn'],
  [0.05, 0.1, 'withdrawn'],
])('where %d of calls failed, a revision that fails %d is %s', async (before, after, state) => {
  for (const seed of SEEDS) expect((await simulate(seed, before, after)).state).toBe(state);
});

test('a revision that fails half its calls costs few of them', async () => {
  for (const seed of SEEDS) expect((await simulate(seed, 0, 0.5)).failures).toBeLessThan(20);
});

test('a step takes both its time and its calls', async () => {
  const { finish, pass } = setUp();
  finish(1, 1000);
  finish(2, 99);
  expect((await pass(3600)).weight).toBe(10);
  finish(2, 1);
  expect((await pass(1)).weight).toBe(25);
  finish(1, 1000);
  finish(2, 1000);
  expect((await pass(59)).weight).toBe(25);
  expect((await pass(1)).weight).toBe(50);
});

test('a few calls decide nothing, nor do failures that are not the function’s', async () => {
  const { finish, pass } = setUp();
  finish(1, 1000);
  finish(2, 9, 'crashed');
  for (const code of ['busy', 'cancelled', 'unavailable']) finish(2, 100, code);
  expect((await pass(3600)).state).toBe('running');
  finish(2, 1, 'timeout');
  expect(await pass(0)).toMatchObject({
    state: 'withdrawn',
    reason: 'revision 2 failed 10 of 10 calls, and revision 1 failed 0 of 1000',
  });
});

test.each([
  [0, 0, 10, 10, 'withdrawn'],
  [5, 0, 114, 114, 'withdrawn'],
  [3, 0, 100, 50, 'withdrawn'],
  [3, 0, 100, 20, 'running'],
  [5, 5, 20, 20, 'running'],
  [0, 0, 1000, 0, 'running'],
])(
  'with the baseline at %d calls and %d failures, a candidate at %d and %d is %s',
  async (oldCalls, oldFailures, calls, failures, state) => {
    const { finish, pass } = setUp();
    finish(1, oldCalls - oldFailures);
    finish(1, oldFailures, 'crashed');
    finish(2, calls - failures);
    finish(2, failures, 'crashed');
    expect(await pass(3600)).toMatchObject({ state, weight: 10 });
  },
);

test.each([
  [400, 0],
  [500, 1],
])('a run that ends with the status %d is %d failure', async (status_code, failures) => {
  const { finish, pass } = setUp();
  finish(2, 1, 'function_error', { workflow: true, status_code });
  expect((await pass(1)).tallies.candidate).toEqual({ calls: 1, failures });
});

test.each([
  ['in a cluster', 'running'],
  ['alone', 'withdrawn'],
])('when one agent that is %s cannot start the candidate, it is %s', async (how, state) => {
  const { finish, pass } = setUp(how === 'in a cluster');
  finish(1, 1000);
  finish(2, 50, 'image_unavailable', { agent_specific: true });
  expect((await pass(1)).state).toBe(state);
});

test('counts are summed over agents, restarts and what 0.2.0 stored, and only a verdict changes the catalog', async () => {
  const { change, fn, finish, pass, catalog, rows, startAgent } = setUp(true);
  const tallies = { candidate: { calls: 40, failures: 0 }, baseline: { calls: 7, failures: 0 } };
  change((draft) => draft.put('fn', { ...fn(), canary: { ...fn().canary!, tallies } }));
  finish(1, 500);
  finish(2, 59);
  await pass(3600);
  const { counter, canaries } = startAgent();
  await canaries.trim();
  await canaries.report();
  expect(canaries.current(fn())!.tallies).toMatchObject({
    candidate: { calls: 99 },
    baseline: { calls: 507 },
  });
  expect(catalog.change).not.toHaveBeenCalled();

  counter.count({ fn_id: fn().id, revision: 2, status: 'success' } as never);
  await Promise.all([canaries.report(), pass(0)]);
  expect(await pass(3600)).toMatchObject({ weight: 25, tallies: { candidate: { calls: 0 } } });
  await canaries.trim();
  expect(rows.size).toBe(0);
});

test('a cancelled canary still shows its counts', async () => {
  const { deploy, finish, pass } = setUp();
  finish(2, 5);
  await pass(1);
  deploy('f');
  finish(2, 5);
  expect(await pass(1)).toMatchObject({ state: 'cancelled', tallies: { candidate: { calls: 5 } } });
});

test('each further canary is compared with the same stable revision, which is kept', () => {
  const { view, fn, release } = setUp();
  for (let n = 0; n < LIMITS.revisions + 2; n++) release(`image${n}`);
  expect(fn().canary).toMatchObject({ state: 'running', baseline: 1 });
  expect(view.numbered(fn(), 1).withdrawn).toBeUndefined();
});

test('a plain deploy, or weights set by hand, cancel it', () => {
  const { change, deploy, fn, release } = setUp();
  change((draft) => setTraffic(draft, fn(), [{ revision: 1, weight: 100 }]));
  expect(fn()).toMatchObject({ canary: { state: 'cancelled' }, traffic: [{ revision: 1 }] });
  release('third');
  expect(fn().canary).toMatchObject({ state: 'running', baseline: 1, revision: 3 });
  deploy('f');
  expect([fn().canary!.state, fn().traffic]).toEqual(['cancelled', undefined]);
});

test('revisions that take requests in different forms share no calls', () => {
  expect(() => setUp().release('third', { integration: 'event' })).toThrow('cannot share calls');
});
