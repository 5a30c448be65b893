// Workers, jobs, volumes and an app's own network, on a real engine.
import { startAgent, type TestAgent } from '../support/agent';
import { appOn, expectOneWriterAtATime, type TestApp } from '../support/apps';
import { eventually, sleep, underLoad } from '../support/http';
import { docker } from '../support/processes';

let agent: TestAgent;
let app: TestApp;
const alive = { command: 'test ! -e /tmp/ill', interval: 1, failures: 1 };

beforeAll(async () => {
  agent = await startAgent({ args: ['--capacity', '1024', '--spares', '0'], skipsTime: true });
  await agent.app();
  app = appOn(agent);
});

test('a worker is replaced only by one that works, restarts, scales and is never evicted', async () => {
  const keys = { format: 'worker', memory: 200, healthcheck: alive };
  const fn = await app.deploy('work', { ...keys, config: { ON_TERM: '300' } });
  const [first] = await agent.containers(fn.id);
  const bad = await app.attempt('work', { format: 'worker', config: { BROKEN: 'soon' } });
  expect(bad.json).toMatchObject({ exit_code: 4, log: ['lost its broker'] });
  expect(await agent.containers(fn.id)).toEqual([first]);
  expect((await agent.call(`/invoke/${fn.id}`, { body: '' })).json.message).toMatch(
    /takes no calls/,
  );

  await agent.cli(['exec', 'test', 'work', '--', 'touch', '/tmp/ill']);
  await app.logged(fn, /failed its health check; it is started again[^]*finished its work/);
  expect(await app.running('work', 1)).toMatchObject([{ restarts: 1 }]);

  expect((await agent.cli(['scale', 'test', 'work', '6'])).stderr).toMatch(/does not fit.*1024 MB/);
  await agent.cli(['scale', 'test', 'work', '2']);
  await app.running('work', 2);
  expect((await app.attempt('large', { ...keys, memory: 700 })).json.message).toMatch(
    /does not fit/,
  );
  await agent.cli(['scale', 'test', 'work', '0']);
  await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
});

test('status shows a crash loop with its last output', async () => {
  const image = agent.probeImage();
  const fields = {
    name: 'loops',
    format: 'worker',
    image,
    config: { PROBE: 'app', BROKEN: 'soon' },
  };
  const { id } = await agent.ok('POST', '/v2/fns', { app_id: (await agent.app()).id, ...fields });
  await agent.skipUntil(500, async () =>
    expect((await app.status('loops')).worker.instances[0].state).toBe('crashing'),
  );
  expect((await agent.cli(['status'])).stdout).toMatch(
    /loops: in a crash loop.*\n.*code 4.*\n.*lost its broker/,
  );
  await agent.ok('DELETE', `/v2/fns/${id}`);
});

describe('a job', () => {
  const script = 'read order; echo "got $order"; eval "$order"';
  const keys = {
    format: 'job',
    entrypoint: ['sh', '-c', script],
    timeout: 86_400,
    stop_timeout: 1,
  };
  const send = async ({ id }, body: string) =>
    (await agent.call(`/invoke/${id}`, { body })).json.call_id;

  test('is always queued, logs its output, and ends as its exit code says', async () => {
    const fn = await app.deploy('job', keys);
    const [good, bad] = [await send(fn, 'true\n'), await send(fn, 'touch /file\n')];
    expect(await agent.finished(good)).toMatchObject({ status: 'success', async: true });
    expect(await agent.finished(bad)).toMatchObject({ status: 'failed', exit_code: 1 });
    const { stdout } = await agent.cli(['logs', '--call', bad]);
    expect(stdout).toMatch(/got touch[^]*`writable`.*`volumes`|`writable`.*`volumes`[^]*got touch/);
  });

  test('skips a tick while the last still runs, and stops when it is cancelled', async () => {
    const triggers = [{ name: 'often', type: 'cron', source: '* * * * *' }];
    const fn = await app.deploy('nightly', { ...keys, entrypoint: ['sleep', '600'], triggers });
    await agent.skipUntil(5000, async () =>
      expect((await app.lines(fn)).join()).toMatch(/tick of often.*skipped/),
    );
    const { items } = await agent.ok('GET', `/v2/fns/${fn.id}/calls`);
    expect(items).toHaveLength(1);
    await app.deploy('nightly', { ...keys, entrypoint: ['sleep', '600'] });
    await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
    await agent.ok('POST', `/v2/calls/${items[0].id}/cancel`, {});
    await eventually(async () => expect(await agent.containers(fn.id)).toEqual([]));
    expect((await agent.finished(items[0].id)).status).toBe('cancelled');
  });
});

test('a `writable` folder can be written even if the image has it, and gives it to root', async () => {
  await app.deploy('scratch', { format: 'job', entrypoint: ['true'], writable: ['/etc/ssl'] });
  const touched = await agent.cli(['run', 'test', 'scratch', '--', 'touch', '/etc/ssl/x']);
  expect(touched).toMatchObject({ code: 0, stderr: '' });
});

describe('a volume', () => {
  const volumes = [{ name: 'data', path: '/function/data' }];
  const keys = (config = {}, more = {}) => ({
    volumes,
    config: { DATA: '/function/data', ...config },
    ...more,
  });
  let store: TestApp, appId: string;
  beforeAll(async () => {
    appId = (await agent.app('store')).id;
    store = appOn(agent, 'store');
  });

  test('has one writer across good and bad deploys, and no request fails', async () => {
    await store.deploy('db', keys({}, { release: 'echo schema >> /function/data/rows' }));
    const load = underLoad(3, (row) => sleep(10).then(() => store.get(`/db/add?row=${row}`)));
    expect((await store.attempt('db', keys({ BROKEN: 'load' }))).status).toBe(502);
    await load.progress(5);
    await store.deploy('db', keys({ VERSION: '2' }, { memory: 129 }));
    await load.progress(5);
    const answers = await load.stop();
    expect(answers.filter((answer: any) => answer.status !== 200)).toEqual([]);
    const rows = (await store.get('/db/read?file=rows')).text.trim().split('\n');
    expect(rows.sort()).toEqual(['schema', ...answers.map((_, row) => String(row))].sort());
    expectOneWriterAtATime((await store.get('/db/read?file=writers')).text);
  });

  test('refuses a canary, a second writer and its own deletion while it is mounted', async () => {
    const refusals = [
      await store.attempt('db', keys({}, { canary: { weight: 10 } })),
      await store.attempt('other', keys()),
      await agent.api('DELETE', `/v2/apps/${appId}/volumes/data`),
      await agent.api('DELETE', `/v2/apps/${appId}`),
    ];
    expect(refusals.map(({ json }) => json.message)).toEqual([
      expect.stringMatching(/only one container at a time has the volume data/),
      expect.stringMatching(/the function db has the volume data too/),
      expect.stringMatching(/the function db mounts the volume/),
      expect.stringMatching(/add --volumes/),
    ]);
  });

  test('a worker that is still starting on it can be deployed again, unchanged', async () => {
    const worker = { format: 'worker', healthcheck: { command: 'sleep 1' }, volumes };
    const { id: app_id } = await agent.app('cache');
    const cache = appOn(agent, 'cache');
    const fn = await cache.deploy('redis', { ...worker, instances: 0 });
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { instances: 1 });
    await eventually(async () => expect(await agent.containers(fn.id)).toHaveLength(1));
    await cache.deploy('redis', worker);
    await cache.running('redis', 1);
    await agent.ok('DELETE', `/v2/apps/${app_id}?volumes=true`);
  });

  test('outlives its function, is never replaced by an empty one, and goes with --volumes', async () => {
    await agent.cli(['delete', 'function', 'store', 'db']);
    expect((await agent.cli(['list', 'volumes', 'store'])).stdout).toMatch(
      /data +[1-9][\d.]* \w+ +-/,
    );
    const fn = await store.deploy('again', keys({}, { format: 'job', entrypoint: ['true'] }));
    const run = () => agent.cli(['run', 'store', fn.name, '--', 'head', '-1', 'data/rows']);
    expect((await run()).stdout).toBe('schema\n');
    await eventually(() => docker('volume', 'rm', `hotfn-${appId}-data`));
    expect((await run()).stderr).toMatch(/engine does not have the volume data/);
    await agent.cli(['delete', 'volume', 'store', 'data']);
    expect((await run()).stderr).toMatch(/No such file/);
    expect((await agent.cli(['delete', 'app', 'store', '--volumes'])).code).toBe(0);
    expect(await docker('volume', 'ls', '--quiet')).not.toContain(appId);
  });
});

test('on an app’s own network a function reaches a worker by its name, and another app does not', async () => {
  const [inside, outside] = ['inside', 'outside'].map((name) => appOn(agent, name));
  const { id } = await agent.ok('PUT', '/v2/deploy/apps/inside', {
    create: true,
    app_network: true,
  });
  await agent.app('outside');
  await Promise.all([
    inside.deploy('cache', { format: 'worker', healthcheck: '/healthz', port: 6379 }),
    inside.deploy('web'),
    outside.deploy('web', { app_network: true }),
  ]);
  const { address } = (await inside.get('/web/fetch?url=http://cache:6379')).json;
  const tries = ['cache', address].map((host) => outside.get(`/web/fetch?url=http://${host}:6379`));
  expect((await Promise.all(tries)).map(({ status }) => status)).toEqual([504, 504]);
  await agent.ok('DELETE', `/v2/apps/${id}`);
  await eventually(async () => expect(await docker('network', 'ls')).not.toContain(id));
});
