import { Backlogs } from '../../../../agent/queue/backlogs';
import { Chains } from '../../../../agent/queue/chains';
import { requeue } from '../../../../agent/queue/outcome';
import { QueueWorker } from '../../../../agent/queue/worker';
import { memoryCatalog } from '../../../support/catalog';
import { systemClock } from '../../../../agent/system/clock';

const pass = (ms: number) => jest.advanceTimersByTimeAsync(ms);
const wait = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

/** A worker on a queue in memory that has `count` calls, each of which goes to `deliver`. */
async function world(count: number, deliver) {
  const catalog = memoryCatalog();
  const fn_id = catalog.deploy('f').fn.id;
  const input = { url: '', headers: [], body: Buffer.alloc(0) };
  const rows = new Map(
    Array.from({ length: count }, (_, n) => [`${n}`, { dueAt: 0, isOurs: false }]),
  );
  const state = { isDown: false, reports: [], claims: 0, warnings: [] };
  const checkUp = () => {
    if (state.isDown) throw new Error('the database is down');
  };
  const store = {
    releaseAll: async () => {},
    async dueTimes() {
      return store.backlogs();
    },
    async backlogs() {
      const due_at = Math.min(...[...rows.values()].map(({ dueAt }) => dueAt));
      return rows.size > 0 ? [{ fn_id, calls: rows.size, bytes: 0, largest: 0, due_at }] : [];
    },
    async claim(_fn, most, now, leaseMs) {
      checkUp();
      state.claims++;
      const due = [...rows].filter(([, { dueAt }]) => dueAt <= now).slice(0, most);
      for (const [, row] of due) Object.assign(row, { dueAt: now + leaseMs, isOurs: true });
      return due.map(([id]) => ({ record: { id, fn_id, status: 'pending' }, input }));
    },
    async renew(calls, until) {
      checkUp();
      const ours = calls.map(({ id }) => id).filter((id) => rows.get(id)?.isOurs);
      for (const id of ours) rows.get(id).dueAt = until;
      return ours;
    },
    async report(reports) {
      checkUp();
      for (const { record, retryAt } of reports) {
        state.reports.push(`${record.id} ${record.status}`);
        if (retryAt !== undefined) rows.set(record.id, { dueAt: retryAt, isOurs: false });
        else if (record.status !== 'running') rows.delete(record.id);
      }
    },
  };
  const backlogs = new Backlogs(1000);
  const chains = new Chains(catalog.view, backlogs);
  const log = { warn: (line) => state.warnings.push(line) };
  const worker = new QueueWorker({
    store,
    backlogs,
    chains,
    catalog,
    log,
    clock: systemClock,
    delivery: { deliver, settled() {} },
  } as never);
  await worker.start(new AbortController().signal);
  await pass(1);
  return { worker, rows, state, backlogs };
}

const succeedAfter =
  (ms: number) =>
  async ({ record }) => {
    record.started_at = Date.now();
    await wait(ms);
    return { record: Object.assign(record, { status: 'success', completed_at: Date.now() }) };
  };

test('it claims only a window of calls that have not started, and works off the whole backlog', async () => {
  const stuck = await world(100, () => new Promise(() => {}));
  await pass(1000);
  expect([...stuck.rows.values()].filter(({ isOurs }) => isOurs)).toHaveLength(8);

  const { rows, state } = await world(100, succeedAfter(5));
  await pass(1000);
  expect([rows.size, state.reports.filter((one) => one.endsWith('success')).length]).toEqual([
    0, 100,
  ]);
});

test('a long call is reported as running once, and keeps its lease', async () => {
  const { rows, state } = await world(1, succeedAfter(30_000));
  await pass(29_000);
  expect(rows.get('0').dueAt).toBeGreaterThan(Date.now());
  await pass(2000);
  expect(state.reports).toEqual(['0 running', '0 success']);
});

test('an outcome is stored once the database is back', async () => {
  const { state } = await world(1, succeedAfter(50));
  state.isDown = true;
  await pass(5000);
  expect(state.reports).toEqual([]);
  state.isDown = false;
  await pass(1100);
  expect(state.reports).toEqual(['0 success']);
});

test.each(['cannot be renewed', 'is another’s'])(
  'a call is abandoned when its lease %s',
  async (how) => {
    let isAbandoned;
    const { rows, state } = await world(
      1,
      (_call, given) => new Promise(() => (isAbandoned = given)),
    );
    await pass(20_000);
    expect(isAbandoned()).toBe(false);
    if (how === 'cannot be renewed') state.isDown = true;
    else rows.set('0', { dueAt: Infinity, isOurs: false });
    await pass(how === 'cannot be renewed' ? 7500 : 2100);
    expect(isAbandoned()).toBe(true);
  },
);

test('a function that cannot start here is tried once a second, and logged once', async () => {
  const { state, backlogs } = await world(100, async ({ record }) => ({
    ...requeue(record, Date.now()),
    blockedBy: 'the wrong key',
  }));
  await pass(4900);
  expect(state.claims).toBe(5);
  expect(state.warnings).toEqual([expect.stringContaining('the wrong key')]);
  expect(backlogs.blocked).toEqual([{ fnId: expect.any(String), reason: 'the wrong key' }]);
});

test('stopping claims no more, and waits for the calls in flight', async () => {
  const { worker, rows } = await world(20, succeedAfter(500));
  let hasStopped = false;
  void worker.scheduler.stop().then(() => (hasStopped = true));
  await pass(400);
  expect(hasStopped).toBe(false);
  await pass(200);
  expect([hasStopped, rows.size]).toEqual([true, 12]);
});
