import fc from 'fast-check';
import { LIMITS } from '../../../../common/model/limits';
import { Pool } from '../../../../agent/pool/pool';
import { backoffMs, startsWanted } from '../../../../agent/pool/scaling';

const COLD_MS = 300;
const pass = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const wait = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

beforeEach(() => jest.useFakeTimers({ doNotFake: ['queueMicrotask'] }));
afterEach(() => jest.useRealTimers());

/** A pool of imaginary containers, which checks that it never overfills or shares one. */
function world(memoryMb = 12_800) {
  const pool = new Pool({ memoryMb, maxContainers: 256, cores: 2, isSaturated: () => true });
  const state = { usedMb: 0, violations: [] as string[] };

  function workload(key: string, keys = {}) {
    const made = {
      ...{ key, owner: key, memory: 128, idleMs: 30_000, maxInstances: Infinity },
      ...{ started: 0, alive: 0, failure: undefined as Error | undefined },
      ...keys,
      async start() {
        made.started++;
        if ((state.usedMb += made.memory) > memoryMb) state.violations.push('over capacity');
        await wait(COLD_MS);
        if (made.failure) throw ((state.usedMb -= made.memory), made.failure);
        made.alive++;
        let die;
        const ended = new Promise((resolve) => (die = resolve));
        const stop = async () => {
          if (instance.isStopped) state.violations.push('stopped twice');
          instance.isStopped = true;
          await wait(50);
          made.alive--;
          state.usedMb -= made.memory;
        };
        const instance = {
          ended,
          die,
          stop,
          calls: 0,
          isAlone: false,
          isStopped: false,
          usedMs: 0,
        };
        return Object.assign(instance, { cpuMs: async () => 1 + instance.usedMs });
      },
    };
    return made;
  }

  async function call(of, ms: number, { verdict = 'reuse', ...ticket } = {}) {
    const slot = await pool.acquire(of, { isGone: () => false, ...ticket });
    const { instance } = slot;
    const isShared = instance.calls > 0 && (instance.isAlone || ticket.exclusive);
    if (isShared || instance.calls >= (of.concurrency ?? 1))
      state.violations.push('too many calls in one container');
    instance.calls++;
    instance.isAlone = ticket.exclusive;
    instance.usedMs += of.cpuMs ?? 0;
    await wait(ms);
    if (instance.isStopped) state.violations.push('stopped during a call');
    instance.calls--;
    pool.release(slot, verdict);
    return slot.instance;
  }

  /** Keeps `connections` calls in flight for ever. */
  function load(of, connections: number, ms: number) {
    const counter = { done: 0 };
    const loop = () =>
      call(of, ms).then(
        () => (counter.done++, void loop()),
        () => {},
      );
    for (let n = 0; n < connections; n++) void loop();
    return counter;
  }
  return { pool, state, workload, call, load };
}

const outcome = (promise: Promise<unknown>) => {
  const seen = { code: 'waiting' };
  promise.then(
    () => (seen.code = 'done'),
    (error) => (seen.code = error.code ?? error.message),
  );
  return seen;
};

test('200 quick calls at once share the first container or two', async () => {
  const { workload, load, call } = world();
  const quick = workload('quick');
  const calls = Array.from({ length: 200 }, () => outcome(call(quick, 1)));
  await pass(COLD_MS + 210);
  expect([calls.every(({ code }) => code === 'done'), quick.started]).toEqual([true, 1]);
  load(quick, 16, 1);
  await pass(3000);
  expect(quick.started).toBe(2);
});

test('quick calls that slow each other down do not scale out without end', () => {
  const slowed = {
    waiting: 14,
    live: 2,
    starting: 0,
    cores: 2,
    sinceDispatchMs: 1,
    coldStartMs: 500,
    contendedMs: 5000,
    serviceMs: 5,
    fastestMs: 0.2,
  };
  expect([true, false].map((saturated) => startsWanted({ ...slowed, saturated }))).toEqual([0, 8]);
});

test('a function that sleeps gets a container for each connection, and no more', async () => {
  const { workload, load } = world();
  const sleeper = workload('sleeper');
  load(sleeper, 64, 100);
  await pass(7000);
  expect(sleeper.started).toBe(64);
});

test('the most recently used container is reused, so the others idle out', async () => {
  const { workload, load, call } = world();
  const fn = workload('fn', { idleMs: 2000 });
  for (let n = 0; n < 4; n++) void call(fn, 1500);
  await pass(3000);
  expect(fn.alive).toBe(4);
  load(fn, 1, 100);
  await pass(3000);
  expect(fn.alive).toBe(1);
});

test('the queue is bounded in length and in time, and forgets callers that left', async () => {
  const { workload, call } = world();
  const fn = workload('fn', { maxInstances: 1 });
  void call(fn, 1e6);
  await pass(COLD_MS);
  let gone = false;
  const leaver = outcome(call(fn, 1, { isGone: () => gone }));
  const others = Array.from({ length: LIMITS.waitingPerFunction }, () => outcome(call(fn, 1)));
  gone = true;
  await pass(50);
  expect([leaver.code, others[0].code, others.at(-1).code]).toEqual([
    'cancelled',
    'waiting',
    'busy',
  ]);
  await pass(LIMITS.waitMs);
  expect(others[0].code).toBe('busy');
});

test('room is made from spares first, then from the longest idle', async () => {
  const { pool, workload, call } = world(384);
  const [spare, old, recent] = [
    workload('spare', { spare: true }),
    workload('old'),
    workload('recent'),
  ];
  pool.keepWarm(spare, 1);
  for (const fn of [old, recent, workload('third')]) await Promise.all([call(fn, 1), pass(1000)]);
  expect([spare.alive, old.alive, recent.alive]).toEqual([0, 1, 1]);
  await Promise.all([call(workload('fourth'), 1), pass(1000)]);
  expect([spare.alive, old.alive, recent.alive]).toEqual([0, 0, 1]);
});

test('overloaded functions give way to one that has no container', async () => {
  const { workload, load, call } = world(1024);
  load(workload('hog'), 50, 200);
  load(workload('boar'), 50, 200);
  await pass(5000);
  const large = outcome(call(workload('large', { memory: 512 }), 1));
  await pass(1500);
  expect(large.code).toBe('done');
});

test('slow functions give way too, and a quick one beside them keeps its container', async () => {
  const { workload, load, call } = world(1024);
  const quick = workload('quick');
  load(quick, 1, 10);
  load(workload('slow'), 50, 5000);
  await pass(20_000);
  const large = outcome(call(workload('large', { memory: 512 }), 1));
  await pass(7000);
  expect([large.code, quick.started]).toEqual(['done', 1]);
});

test('only those are evicted whose room is needed', async () => {
  const { workload, call } = world(1000);
  const [small, medium] = [workload('small'), workload('medium', { memory: 512 })];
  for (const fn of [small, medium, workload('large', { memory: 600 })])
    await Promise.all([call(fn, 1), pass(1000)]);
  expect([small.alive, medium.alive]).toEqual([1, 0]);
});

test('a call that cannot fit costs the others no container and no time', async () => {
  const scenario = fc.record({
    longMb: fc.constantFrom(512, 600, 700),
    // A function whose calls were quick until now looks as if it will soon give way.
    wasQuick: fc.boolean(),
    waiterMbs: fc.array(fc.constantFrom(512, 600, 900), { minLength: 1, maxLength: 3 }),
    smallMbs: fc.array(fc.constantFrom(32, 64, 96), { minLength: 1, maxLength: 3 }),
    steps: fc.array(fc.record({ fn: fc.nat(2), after: fc.nat(300), ms: fc.nat(1500) }), {
      minLength: 5,
      maxLength: 15,
    }),
  });
  const property = fc.asyncProperty(scenario, async (given) => {
    const { pool, state, workload, call } = world(1000);
    const long = workload('long', { memory: given.longMb });
    const smalls = given.smallMbs.map((memory, n) => workload(`small${n}`, { memory }));
    const warmUps = [smalls[0], ...(given.wasQuick ? [long] : [])].map((fn) => call(fn, 1));
    await Promise.all([...warmUps, pass(1000)]);
    void call(long, 40_000);
    await pass(given.wasQuick ? 1 : COLD_MS);
    const waiters = given.waiterMbs.map((memory, n) =>
      outcome(call(workload(`waiter${n}`, { memory }), 1)),
    );
    for (const { fn, after, ms } of given.steps) {
      await pass(after);
      const small = smalls[fn % smalls.length];
      // Only a first start waits, and no longer than it takes to see that the long call is one.
      const allowedMs = small.alive > 0 ? ms + 1 : ms + COLD_MS + 200;
      const answer = outcome(call(small, ms));
      await pass(allowedMs);
      expect([answer.code, small.started]).toEqual(['done', 1]);
    }
    expect(new Set(waiters.map(({ code }) => code))).toEqual(new Set(['waiting']));
    await pass(45_000);
    expect(new Set(waiters.map(({ code }) => code))).toEqual(new Set(['done']));
    await Promise.all([pool.close(), pass(1000)]);
    expect(state.violations).toEqual([]);
  });
  await fc.assert(property, { seed: 3, numRuns: 12 });
});

test('a client’s call passes a backlog, which still gets its turns', async () => {
  const { workload, load, call } = world();
  const fn = workload('fn', { maxInstances: 1 });
  const backlog = Array.from({ length: 100 }, () => outcome(call(fn, 10, { background: true })));
  const clients = load(fn, 4, 10);
  await pass(COLD_MS + 805);
  expect([clients.done, backlog.filter(({ code }) => code === 'done').length]).toEqual([70, 10]);
});

test('a failed start fails all who waited for it, and a crash loop backs off', async () => {
  const { workload, call } = world();
  const broken = workload('broken', { failure: new Error('no start') });
  const calls = [outcome(call(broken, 1)), outcome(call(broken, 1))];
  await pass(COLD_MS);
  expect([calls[0].code, calls[1].code, broken.started]).toEqual(['no start', 'no start', 1]);

  const crasher = workload('crasher');
  const loop = () => call(crasher, 1, { verdict: 'crashed' }).then(() => void loop());
  void loop();
  await pass(30_000);
  expect(crasher.started).toBeGreaterThan(8);
  expect(crasher.started).toBeLessThan(15);
  expect([1, 2, 3, 4, 50].map(backoffMs)).toEqual([0, 0, 100, 200, 5000]);
});

test('a warm container that dies is replaced, and a claimed spare is no longer counted', async () => {
  const { pool, workload } = world();
  const spare = workload('spare', { spare: true });
  pool.keepWarm(spare, 2);
  await pass(COLD_MS);
  const slot = pool.take(spare);
  pool.release(slot, 'unused');
  slot.instance.die();
  await pass(0);
  await pass(1000);
  expect(pool.claim(spare)).not.toBe(slot.instance);
  await pass(1000);
  expect([spare.started, pool.capacity.containers]).toEqual([3, 1]);
});

describe('with several calls in a container', () => {
  test.each([
    [1000, 1],
    [250, 4],
    [64, 16],
  ])(
    '1,000 sleeping calls at a concurrency of %i get %i containers',
    async (concurrency, expected) => {
      const { workload, load, state } = world();
      const sleeper = workload('sleeper', { concurrency });
      const counter = load(sleeper, 1000, 100);
      await pass(3000);
      const before = counter.done;
      await pass(500);
      expect([sleeper.started, counter.done - before, state.violations]).toEqual([
        expected,
        5000,
        [],
      ]);
    },
  );

  test('calls are spread while their container is short of processor time, and packed after', async () => {
    const { workload, load } = world();
    const fn = workload('fn', { concurrency: 100, idleMs: 2000, cpuMs: 10 });
    load(fn, 10, 100);
    await pass(10_000);
    expect([fn.started, fn.alive]).toEqual([2, 2]);
    fn.cpuMs = 1;
    await pass(6000);
    expect([fn.started, fn.alive]).toEqual([2, 1]);
  });

  test.each([1, Infinity])(
    'an exclusive call gets an empty container under steady load, with at most %d',
    async (maxInstances) => {
      const { workload, load, call, state } = world();
      const fn = workload('fn', { concurrency: 10, maxInstances });
      const counters = [load(fn, 3, 70), load(fn, 3, 110)];
      await pass(1000);
      const alone = [1, 2, 3].map(() => outcome(call(fn, 200, { exclusive: true })));
      const before = counters[0].done;
      await pass(3000);
      expect([alone.map(({ code }) => code), state.violations]).toEqual([
        ['done', 'done', 'done'],
        [],
      ]);
      expect(counters[0].done).toBeGreaterThan(before + 50);
    },
  );

  test('a container that is never empty is emptied for a function that has none', async () => {
    const { workload, load, call, state } = world(256);
    const busy = workload('busy', { concurrency: 10, memory: 192 });
    for (const ms of [70, 110, 130]) load(busy, 1, ms);
    await pass(2000);
    const other = outcome(call(workload('other'), 1));
    await pass(1500);
    expect([other.code, state.violations]).toEqual(['done', []]);
  });

  test('a crash counts once towards the backoff', async () => {
    const { workload, call } = world();
    const fn = workload('fn', { concurrency: 50 });
    for (let n = 0; n < 50; n++) void call(fn, 10, { verdict: 'crashed' });
    await pass(COLD_MS + 20);
    const next = outcome(call(fn, 1));
    await pass(COLD_MS + 10);
    expect(next.code).toBe('done');
  });
});

test('a function that is larger than the machine is told so', async () => {
  const { workload, call } = world(256);
  await expect(call(workload('huge', { memory: 512 }), 1)).rejects.toThrow('needs 512 MB');
});

test('whatever happens, every call ends, nothing is overfilled or shared, and nothing leaks', async () => {
  const step = fc.record({
    fn: fc.nat(3),
    after: fc.nat(200),
    ms: fc.oneof({ weight: 12, arbitrary: fc.nat(600) }, { weight: 1, arbitrary: fc.nat(5000) }),
    verdict: fc.constantFrom('reuse', 'reuse', 'reuse', 'retire', 'crashed'),
    event: fc.constantFrom('call', 'call', 'burst', 'alone', 'leave', 'drain', 'warm', 'break'),
  });
  const property = fc.asyncProperty(
    fc.array(step, { maxLength: 40, size: 'max' }),
    async (steps) => {
      const { pool, state, workload, call } = world(640);
      const fns = [128, 128, 256, 512].map((memory, n) =>
        workload(`fn${n}`, { memory, concurrency: [1, 8, 3, 1][n] }),
      );
      const calls = [];
      for (const { fn, after, ms, verdict, event } of steps) {
        const of = fns[fn];
        if (event === 'drain') pool.drain(of.key);
        else if (event === 'warm') pool.keepWarm(of, ms % 3);
        else if (event === 'break') of.failure = of.failure ? undefined : new Error('no start');
        else {
          const request = {
            verdict,
            exclusive: event === 'alone',
            isGone: () => event === 'leave',
          };
          const count = event === 'burst' ? (of.concurrency > 1 ? 10 : 2) : 1;
          for (let n = 0; n < count; n++) calls.push(outcome(call(of, ms, request)));
        }
        await pass(after);
      }
      for (let waited = 0; waited < 60 && calls.some(({ code }) => code === 'waiting'); waited++)
        await pass(1000);
      expect(calls.filter(({ code }) => !['done', 'cancelled', 'no start'].includes(code))).toEqual(
        [],
      );
      await Promise.all([pool.close(), pass(1000)]);
      expect([state.violations, state.usedMb, pool.capacity.usedMb]).toEqual([[], 0, 0]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 40 });
});

test('scaling never starts more containers than there are calls without one', () => {
  const [count, time] = [fc.nat(300), fc.double({ min: 0.01, max: 1e5, noNaN: true })];
  const demand = fc.record({
    ...{ waiting: count, live: count, starting: count, cores: fc.integer({ min: 1, max: 64 }) },
    ...{
      serviceMs: fc.option(time, { nil: undefined }),
      fastestMs: fc.option(time, { nil: undefined }),
      saturated: fc.boolean(),
      sinceDispatchMs: time,
      coldStartMs: time,
      contendedMs: time,
    },
  });
  const isModest = (one) => {
    const starts = startsWanted(one);
    if (one.waiting > 0 && one.live + one.starting === 0) return starts === 1;
    return (
      Number.isInteger(starts) && starts >= 0 && starts <= Math.max(0, one.waiting - one.starting)
    );
  };
  fc.assert(fc.property(demand, isModest), { seed: 2, numRuns: 2000 });
});
