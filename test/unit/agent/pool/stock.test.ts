import { Pool } from '../../../../agent/pool/pool';
import { Stock } from '../../../../agent/pool/stock';

const START_MS = 300;
const pass = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const wait = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

beforeEach(() => jest.useFakeTimers({ doNotFake: ['queueMicrotask'] }));
afterEach(() => jest.useRealTimers());

function world({ perKind = 1, memoryMb = 4096 } = {}) {
  const machine = { isSaturated: false, isMemoryShort: false, starting: 0, mostStarting: 0 };
  const pool = new Pool({ memoryMb, maxContainers: 256, cores: 2, isSaturated: () => false });
  const stock = new Stock(pool, {
    perKind,
    isSaturated: () => machine.isSaturated,
    isMemoryShort: () => machine.isMemoryShort,
  });
  const instance = (onStop = () => {}) => ({
    ended: new Promise(() => {}),
    stop: async () => onStop(),
  });
  function kind(key: string, { idleMb = 20, fails = false } = {}) {
    const made = {
      ...{ key, idleMb, started: 0, alive: 0 },
      async start() {
        machine.mostStarting = Math.max(machine.mostStarting, ++machine.starting);
        await wait(START_MS);
        machine.starting--;
        if (fails) throw new Error('no');
        made.started++;
        made.alive++;
        return instance(() => void made.alive--);
      },
    };
    return made;
  }
  const acquire = (memory = 128, startMs = START_MS) => {
    const start = () => wait(startMs).then(() => instance());
    const workload = { key: 'fn', owner: 'fn', memory, idleMs: 1e9, maxInstances: 1, start };
    return pool.acquire(workload, { isGone: () => false });
  };
  return { machine, pool, stock, kind, acquire };
}

test('spares start one at a time, are counted, and are each given once', async () => {
  const { machine, pool, stock, kind } = world();
  const node = kind('node');
  stock.plan([{ kind: node, weight: 3 }]);
  await pass(2000);
  expect([node.alive, pool.capacity.usedMb, machine.mostStarting]).toEqual([3, 60, 1]);
  const taken = [1, 2, 3, 4].map(() => stock.take(node));
  expect([new Set(taken.slice(0, 3)).size, taken[3], pool.capacity.usedMb]).toEqual([
    3,
    undefined,
    0,
  ]);
});

test('an idle stock stays within its budget, and favours the kinds last used', async () => {
  const { pool, stock, kind } = world();
  const kinds = Array.from({ length: 10 }, (_, n) => kind(`kind${n}`));
  stock.plan(kinds.map((one) => ({ kind: one, weight: 3 })));
  await pass(10_000);
  expect(kinds.map(({ alive }) => alive)).toEqual([1, 1, 1, 0, 0, 0, 0, 0, 0, 0]);
  stock.take(kinds[9]);
  await pass(60_000);
  expect([kinds[9].alive, pool.capacity.usedMb]).toEqual([1, 60]);
});

test('misses grow it, up to a bound, and it shrinks again when idle', async () => {
  const { pool, stock, kind } = world();
  const [planned, unplanned] = [kind('planned'), kind('unplanned')];
  stock.plan([{ kind: planned, weight: 1 }]);
  for (let n = 0; n < 50; n++) stock.take(planned);
  stock.take(unplanned);
  await pass(5000);
  expect([planned.alive, unplanned.alive]).toEqual([9, 1]);
  await pass(180_000);
  expect([planned.alive, unplanned.alive]).toEqual([1, 0]);
  stock.plan([]);
  await pass(2000);
  expect([planned.alive, [...pool.groups]]).toEqual([0, []]);
});

test('it does not refill while a function starts, or while calls have all the processors', async () => {
  const { machine, pool, stock, kind, acquire } = world();
  const node = kind('node');
  const slot = acquire(128, 5000);
  machine.isSaturated = true;
  stock.plan([{ kind: node, weight: 1 }]);
  await pass(10_000);
  expect(node.started).toBe(0);
  pool.release(await slot, 'reuse');
  await pass(1000);
  expect(node.started).toBe(1);
});

test('it gives way to a function, and when the machine is short of memory', async () => {
  const { machine, stock, kind, acquire } = world({ memoryMb: 150 });
  const node = kind('node');
  stock.plan([{ kind: node, weight: 3 }]);
  await pass(2000);
  await Promise.all([acquire(128), pass(5000)]);
  expect(node.alive).toBe(1);
  machine.isMemoryShort = true;
  await pass(1000);
  expect(node.alive).toBe(0);
});

test('a kind that cannot start holds up no other, and old spares are replaced', async () => {
  const { stock, kind } = world();
  const node = kind('node', { idleMb: 10 });
  stock.plan([kind('broken', { fails: true }), node].map((one) => ({ kind: one, weight: 2 })));
  await pass(10_000);
  expect([node.started, node.alive]).toEqual([2, 2]);
  await pass(16 * 60_000);
  expect([node.started, node.alive]).toEqual([4, 2]);
});

test('with --spares 0 nothing is started, even after a miss', async () => {
  const { stock, kind } = world({ perKind: 0 });
  const node = kind('node');
  stock.plan([{ kind: node, weight: 3 }]);
  stock.take(node);
  await pass(5000);
  expect(node.started).toBe(0);
});
