// Where PostgreSQL saturates. Agents' stores are driven with no calls behind them, as fast as it takes them.
require('./require-typescript');
const { readFileSync } = require('node:fs');
const { Records } = require('../../dist/agent/calls/records');
const { newId, newRecord } = require('../../dist/common');
const { openStore } = require('../../dist/agent/main/store');
const { startPostgres } = require('../support/postgres');
const { atEnd } = require('../support/processes');
const { interleave, report } = require('./measure');

const revision = { number: 1 };
const finished = (record) => ({
  ...record,
  status: 'success',
  status_code: 200,
  started_at: Date.now(),
  completed_at: Date.now(),
});

/** Each does a batch of the size that a busy agent would, and gives its size. */
const WORK = {
  async 'records of direct calls'(store, fn) {
    const writer = new Records(store.records, { count() {} }, console, true);
    for (let count = 0; count < 1000; count++) {
      writer.add(finished(newRecord(newId(), { fn, revision }, 'http', false, Date.now())));
    }
    await writer.flush();
    return 1000;
  },
  async 'queued calls'(store, fn) {
    const body = Buffer.from('{"name":"a"}');
    const input = { gateway: false, method: 'POST', url: '', headers: [], depth: 0, body };
    const record = () => newRecord(newId(), { fn, revision }, 'invoke', true, Date.now());
    await store.queue.enqueue(Array.from({ length: 32 }, () => ({ record: record(), input })));
    const claimed = await store.queue.claim(fn.id, 32, Date.now() + 1000, 8000);
    const output = { status: 200, headers: [], body };
    await store.queue.report(
      claimed.map((call) => ({ record: finished(call.record), fence: call.fence, output })),
    );
    return claimed.length;
  },
};

/** The processor time of each of the server's processes so far, in µs. */
async function cpuByProcess(postgres) {
  const { rows } = await postgres.query('select pid from pg_stat_activity');
  return new Map(
    rows.map(({ pid }) => {
      try {
        return [pid, Number(readFileSync(`/proc/${pid}/schedstat`, 'utf8').split(' ')[0]) / 1000];
      } catch {
        return [pid, 0];
      }
    }),
  );
}

exports.postgres = async ({ method }) => {
  const postgres = await startPostgres('direct');
  const agents = [];
  while (agents.length < 8) {
    const store = await openStore(postgres.url, `agent${agents.length}`);
    atEnd(() => store.close());
    agents.push(store);
  }
  const sides = Object.entries(WORK).flatMap(([kind, work]) =>
    [1, 2, 8].map((count) => ({
      name: `${kind}, ${count} agent(s)`,
      work,
      stores: agents.slice(0, count),
    })),
  );
  const results = await interleave(sides, Math.min(3, method.rounds), async ({ work, stores }) => {
    const before = await cpuByProcess(postgres);
    const began = performance.now();
    let calls = 0;
    const run = async (store) => {
      const fn = { id: newId(), app_id: newId(), name: 'f' };
      let own = 0;
      while (performance.now() - began < method.seconds * 1000) own += await work(store, fn);
      // In the long run, as many are removed as are added.
      await store.retention.trimRecords(fn.id, 0);
      calls += own;
    };
    await Promise.all(stores.map(run));
    const seconds = (performance.now() - began) / 1000;
    const after = [...(await cpuByProcess(postgres))];
    const micros = after.reduce(
      (sum, [pid, total]) => sum + Math.max(0, total - (before.get(pid) ?? 0)),
      0,
    );
    return { rate: calls / seconds, cpu: micros / calls, cores: micros / 1e6 / seconds };
  });
  const columns = { rate: 'calls/s', cpu: 'PostgreSQL’s µs a call', cores: 'its cores' };
  report('Writing to PostgreSQL, and later removing', results, columns, false);
};
