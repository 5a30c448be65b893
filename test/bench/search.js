// Status, calls and logs, with a million records and a million log lines in SQLite.
const { join } = require('node:path');
const { Records } = require('../../dist/agent/calls/records');
const { newId } = require('../../dist/common');
const { openStore } = require('../../dist/agent/main/store');
const { CallCounter } = require('../../dist/agent/telemetry/call-counter');
const { CallStatistics } = require('../../dist/agent/telemetry/statistics');
const { HOTFN, output, tempDir } = require('../support/processes');
const { interleave, report } = require('./measure');

const FUNCTIONS = 100;
const RECORDS = 1_000_000;
const HOUR_MS = 3_600_000;

/** One call in fifty fails, and as many again are a 404. */
function outcome(n) {
  const draw = n % 101;
  if (draw < 2)
    return {
      status: 'failed',
      error_code: 'function_error',
      error: `Error: order ${n} was refused`,
    };
  return { status: 'success', status_code: draw < 4 ? 404 : 200 };
}

async function fill(url, fns, app_id) {
  const store = await openStore(url, 'bench');
  let time;
  const clock = { now: () => time };
  const counter = new CallCounter(clock, false);
  const statistics = new CallStatistics(store.statistics, counter, clock, console);
  const writer = new Records(store.records, counter, console, true);
  const began = Date.now() - HOUR_MS;
  for (let first = 0; first < RECORDS; first += 1000) {
    time = Math.round(began + (first / RECORDS) * HOUR_MS);
    const records = Array.from({ length: 1000 }, (_, at) => ({
      id: newId(),
      app_id,
      fn_id: fns[at % FUNCTIONS].id,
      fn_name: `f${at % FUNCTIONS}`,
      revision: 1,
      trigger_type: 'http',
      async: false,
      cold_start: false,
      duration_ms: 1 + ((first + at) % 97),
      retry_count: 0,
      created_at: time,
      started_at: time,
      completed_at: time,
      ...outcome(first + at),
    }));
    for (const record of records) writer.add(record);
    await writer.flush();
    await store.logs.append(
      records.map(({ id, fn_id }, at) => ({
        fn_id,
        call_id: id,
        time,
        stream: 'stdout',
        line: `handled order ${first + at}`,
      })),
    );
  }
  await statistics.flush();
  await store.close();
}

exports.search = async ({ method, start }) => {
  const dataDir = tempDir();
  const db = process.env.HOTFN_BENCH_DB ?? `sqlite://${join(dataDir, 'hotfn.db')}`;
  const flags = ['--data-dir', dataDir, '--db', db, '--spares', '0'];
  const maker = await start(...flags);
  const fns = [];
  while (fns.length < FUNCTIONS) fns.push(await maker.fn());
  await maker.stop();
  await fill(db, fns, maker.appId());

  const agent = await start(...flags);
  const app = await agent.api('GET', `/v2/apps/${maker.appId()}`);
  const since = `from_time=${Date.now() / 1000 - 600}`;
  const searches = [
    ['status', '/v2/status'],
    ['calls', 'calls'],
    ['calls --since 10m', `calls?${since}`],
    ['calls --status failed', 'calls?status=failed'],
    ['calls --status pending', 'calls?status=pending'],
    ['calls --http-status 404', 'calls?http_status=404'],
    ['calls --http-status 5xx', 'calls?http_status=5xx'],
    ['calls --grep refused', 'calls?grep=refused'],
    ['calls --grep nowhere', 'calls?grep=nowhere'],
    ['logs', 'logs'],
    ['logs --since 10m', `logs?tail=5000&${since}`],
    ['logs --grep 777', 'logs?grep=777'],
    ['logs --grep nowhere', 'logs?grep=nowhere'],
  ].map(([name, path]) => ({
    name,
    path: path.startsWith('/') ? path : `/v2/apps/${app.id}/${path}`,
  }));
  const time = async (work) => {
    const began = performance.now();
    await work();
    return performance.now() - began;
  };
  const env = { HOTFN_API_URL: agent.url };
  const results = await interleave(searches, method.rounds, async ({ name, path }) => ({
    api: await time(() => agent.api('GET', path)),
    cli: await time(() => output('node', [HOTFN, ...name.split(' '), app.name], { env })),
  }));
  const columns = { api: 'the agent answers, ms', cli: 'the whole command, ms' };
  report(
    `A million records and log lines, in an app of ${FUNCTIONS} functions`,
    results,
    columns,
    false,
  );
};
