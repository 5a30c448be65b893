import { Canaries } from '../../../../agent/canaries/canaries';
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
  const { view, app, change, deploy } = memoryCatalog();
  const catalog = { view, isShared, change: async (rule) => change(rule) };
  const canaries = new Canaries(catalog as never, { log() {} } as never, systemClock);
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
    for (let n = 0; n < count; n++) canaries.observe(record as never);
  }
  async function pass(seconds: number) {
    jest.advanceTimersByTime(seconds * 1000);
    await canaries.report();
    return fn().canary!;
  }
  release('second');
  return { view, change, deploy, fn, release, finish, pass };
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
