// `hotfn restart` and a crash, with one of each kind of container.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { WebSocket } from 'ws';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { appOn, expectOneWriterAtATime, type TestApp } from '../support/apps';
import { eventually, sleep, underLoad } from '../support/http';
import { docker, tempDir } from '../support/processes';

let agent: TestAgent;
let app: TestApp;
let web, worker, job, hot: TestFn, piped: TestFn, ticking: TestFn;
const settings = join(tempDir(), 'settings');
const DATA = '/function/data';

const numbersIn = async (fn, word: string) =>
  (await app.lines(fn))
    .filter((line) => RegExp(`^${word} \\d`).test(line))
    .map((line) => +line.split(' ')[1]);
const upTo = (last: number, first = 1) =>
  Array.from({ length: last - first + 1 }, (_, at) => at + first);
const containersOf = (...fns) => Promise.all(fns.map(({ id }) => agent.containers(id)));

/** Queues a call to the job, which runs until its container has the file /tmp/go. */
async function startJob(code: number) {
  const id = (await agent.call(`/invoke/${job.id}`, { body: `${code}\n` })).json.call_id;
  await eventually(async () =>
    expect((await agent.cli(['logs', '--call', id])).stdout).toContain('begun'),
  );
  const [container] = await agent.containers(job.id);
  return { id, container, finish: () => docker('exec', container, 'touch', '/tmp/go') };
}

beforeAll(async () => {
  writeFileSync(settings, 'HOTFN_CAPACITY=2000\n');
  agent = await startAgent({
    args: ['--settings-file', settings, '--spares', '0', '--drain-timeout', '20'],
  });
  await agent.ok('PUT', `/v2/apps/${(await agent.app()).id}/secrets/KEY`, { value: 'a secret' });
  app = appOn(agent);
  const script =
    'read code; echo begun; until [ -e /tmp/go ]; do sleep 0.05; done; echo done; exit $code';
  const lasting = { idle_timeout: 600, max_instances: 1 };
  [web, worker, job, hot, piped, ticking] = await Promise.all([
    app.deploy('web', {
      ...lasting,
      concurrency: 2,
      volumes: [{ name: 'data', path: DATA }],
      config: { DATA, LOGS: '1' },
    }),
    app.deploy('worker', {
      format: 'worker',
      healthcheck: { command: 'true' },
      config: { TICK_MS: '20' },
    }),
    app.deploy('job', { format: 'job', entrypoint: ['sh', '-c', script] }),
    agent.fn(lasting),
    agent.fn({ ...lasting, format: 'json' }),
    agent.fn(lasting),
  ]);
});

test('a restart under load fails no request, and keeps containers, limits, jobs and logs', async () => {
  const trigger = {
    app_id: ticking.app_id,
    fn_id: ticking.id,
    name: 'tick',
    type: 'cron',
    source: '* * * * * *',
  };
  await agent.ok('POST', '/v2/triggers', trigger);
  const running = await startJob(0);
  await hot.call();
  const before = await containersOf(web, worker, hot);
  const loads = [
    underLoad(4, (n) => app.get(`/web/slow?ms=30&n=${n}`)),
    underLoad(2, () => sleep(10).then(() => hot.call({ body: 'x'.repeat(100_000) }))),
    underLoad(1, () => sleep(10).then(() => piped.call())),
  ];
  const queued = underLoad(1, () => sleep(50).then(() => hot.detach()));
  // Its body ends only after the restart, so the old agent has read its head and not begun it.
  const slowBody = new Readable({ read() {} });
  const slow = piped.do('echo', '', { body: slowBody });
  slowBody.push('"before');
  writeFileSync(settings, 'HOTFN_CAPACITY=3000\n');

  expect(await agent.cli(['restart'])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Restarted'),
  });
  slowBody.push(' and after"');
  slowBody.push(null);
  expect(await slow).toMatchObject({
    status: 200,
    text: expect.stringContaining('before and after'),
  });
  agent.daemon.child.kill('SIGHUP');
  await agent.daemon.waitFor(/has finished its calls[^]*has finished its calls/);
  await Promise.all(loads.map((load) => load.progress(5)));
  const [served, ...others] = await Promise.all(loads.map((load) => load.stop()));
  expect([served, ...others].flat().filter((answer: any) => answer.status !== 200)).toEqual([]);
  expect((await agent.ok('GET', '/v2/system')).capacity_mb).toBe(3000);
  expect(await containersOf(web, worker, hot)).toEqual(before);
  expect((await app.get('/web/')).json.mostInFlight).toBe(2);

  await running.finish();
  expect(await agent.finished(running.id)).toMatchObject({ status: 'success', retry_count: 0 });
  expect(await app.lines(job)).toEqual(['begun', 'done']);
  for (const id of await queued.stop())
    expect((await agent.finished(id as string)).status).toBe('success');
  await eventually(async () =>
    expect((await numbersIn(web, 'request')).sort((a, b) => a - b)).toEqual(
      upTo(served.length - 1, 0),
    ),
  );
  const ticks = await numbersIn(worker, 'tick');
  expect(ticks).toEqual(upTo(ticks.length));
  const calls = await agent.ok('GET', `/v2/fns/${ticking.id}/calls?per_page=100`);
  const seconds = calls.items
    .map(({ created_at }) => Math.floor(Date.parse(created_at) / 1000))
    .reverse();
  expect(seconds.length).toBeGreaterThanOrEqual(seconds.at(-1) - seconds[0]);
  expect(seconds.length).toBeLessThanOrEqual(seconds.at(-1) - seconds[0] + 2);
  await agent.ok('DELETE', `/v2/fns/${ticking.id}`);
});

test.each([
  ['HOTFN_SPARES=1\nHOTFN_MAX_TIMEOUT=soon', /HOTFN_MAX_TIMEOUT.*invalid/],
  ['HOTFN_SECRETS_KEY=another key, of some length', /--secrets-key is not the one/],
  [`HOTFN_DB=sqlite://${tempDir()}/empty.db`, /has none of the apps/],
])('with %j the new agent does not start, and the old one goes on', async (text, reason) => {
  writeFileSync(settings, text);
  const { code, stderr } = await agent.cli(['restart', '--data-dir', agent.options.dataDir]);
  writeFileSync(settings, '');
  expect([code, stderr]).toEqual([1, expect.stringMatching(reason)]);
  expect((await app.get('/web/')).status).toBe(200);
});

test('after a crash, servers, workers and jobs are adopted, and the rest is removed', async () => {
  const ended = await startJob(7);
  const before = await containersOf(web, worker);
  const { instance } = (await app.get('/web/')).json;
  await agent.stop('SIGKILL');
  await ended.finish();
  await docker('wait', ended.container);
  await agent.start();

  expect((await app.get('/web/')).json.instance).toBe(instance);
  expect(await agent.finished(ended.id)).toMatchObject({ status: 'failed', exit_code: 7 });
  expect((await app.lines(job)).slice(2).filter((line) => line === 'done')).toHaveLength(1);
  await app.running('worker', 1);
  await eventually(async () =>
    expect(await containersOf(web, worker, hot, job)).toEqual([...before, [], []]),
  );
  const ticks = [...new Set(await numbersIn(worker, 'tick'))];
  expect(ticks).toEqual(upTo(ticks.length));
  expectOneWriterAtATime((await app.get('/web/read?file=writers')).text);
});

test('a WebSocket outlasts a restart, and SIGTERM then closes it with 1001 and leaves no container', async () => {
  await app.deploy('chat', { config: { PROBE: 'websocket' } });
  const socket = new WebSocket(`${agent.url}/t/test/chat/`);
  await once(socket, 'open');
  expect((await agent.cli(['restart'])).code).toBe(0);
  socket.send('still here');
  expect(String((await once(socket, 'message'))[0])).toBe('still here');
  const closed = once(socket, 'close');
  expect(await agent.stop()).toBe(0);
  expect((await closed)[0]).toBe(1001);
  expect(await agent.containers()).toEqual([]);
});
