// What keeps a release from taking a site down. Most of it needs no engine.
import { spawn } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { appOn, type TestApp } from '../support/apps';
import { eventually, request, sleep, underLoad } from '../support/http';
import { HOTFN, tempDir } from '../support/processes';

let agent: TestAgent;
let app: TestApp;

beforeAll(async () => {
  agent = await startAgent({ driver: 'process' });
  await agent.app();
  app = appOn(agent);
});

test('no request fails across a good deploy and every kind of bad one', async () => {
  await app.deploy('site', { config: { VERSION: '1' } });
  const load = underLoad(2, () => sleep(10).then(() => app.get('/site/')));
  const bad = (keys: object) => app.attempt('site', { init_timeout: 1, ...keys });
  const failures = [
    await bad({ init_timeout: 60, config: { BROKEN: 'load' } }),
    await bad({ config: { BROKEN: 'silent' }, init_timeout: 2 }),
    await bad({ config: { BROKEN: 'health' }, healthcheck: '/healthz', init_timeout: 2 }),
    await bad({ release: 'echo no such column >&2; exit 3' }),
    await bad({ release: ['sleep', '30'], release_timeout: 1 }),
  ].map(({ json }) => [json.message, json.log?.join('\n')]);
  expect(failures).toEqual([
    [expect.stringMatching(/exited with code 1 while starting/), expect.stringMatching(/left-pad/)],
    [expect.stringMatching(/did not answer a request within 2 s/), ''],
    [expect.stringMatching(/health check within 2 s.*answered with status 500/), ''],
    ['the release command exited with code 3', 'no such column'],
    ['the release command did not end within 1 s (release_timeout)', ''],
  ]);
  expect((await app.status('site')).revision).toBe(1);
  await app.deploy('site', { config: { VERSION: '2' }, healthcheck: '/healthz' });
  await load.progress(5);
  const answers = (await load.stop()).map(
    (answer: any) => `${answer.status} ${answer.json?.version}`,
  );
  expect([...new Set(answers)]).toEqual(['200 1', '200 2']);
});

test('a rollback and a share of traffic need an answer too', async () => {
  await app.deploy('back', { memory: 129 });
  const { id } = await app.deploy('back');
  await agent.ok('PUT', `/v2/fns/${id}`, { config: { BROKEN: 'load' } });
  const traffic = [1, 2].map((revision) => ({ revision, weight: 50 }));
  expect((await agent.api('PUT', `/v2/fns/${id}/traffic`, { traffic })).status).toBe(502);
  const { code, stderr } = await agent.cli(['rollback', 'test', 'back']);
  expect([code, stderr]).toEqual([1, expect.stringContaining('cannot import left-pad')]);
  expect((await app.status('back')).traffic).toEqual([{ revision: 2, weight: 100 }]);
});

describe('a health check', () => {
  const healthcheck = { path: '/healthz', interval: 1, failures: 1 };

  test('carries the first domain, makes no record, and lets its container idle out', async () => {
    const triggers = [{ name: 'site', type: 'http', source: '/*', host: 'shop.example' }];
    const config = { HOST: 'shop.example' };
    const { id } = await app.deploy('quiet', { healthcheck, triggers, config, idle_timeout: 2 });
    await eventually(async () =>
      expect((await app.status('quiet')).health).toEqual({ state: 'idle' }),
    );
    expect((await agent.ok('GET', `/v2/fns/${id}/calls`)).items).toEqual([]);
  });

  test('that all containers fail replaces one, and the others serve again once it passes', async () => {
    const DATA = tempDir();
    const starts = () => readFileSync(join(DATA, 'writers'), 'utf8').match(/start/g).length;
    const fn = await app.deploy('storm', { healthcheck, min_instances: 3, config: { DATA } });
    await eventually(async () => expect((await app.status('storm')).containers).toBe(3));
    writeFileSync(join(DATA, 'ill'), '');
    await eventually(async () => {
      const failed = (await app.lines(fn)).filter((line) => line.includes('has failed its health'));
      expect([failed.length, starts()]).toEqual([3, 4]);
    });
    expect((await agent.cli(['status'])).stdout).toMatch(/test\/storm: failing.*status 500/);
    let hasRecovered = false;
    const held = app.get('/storm/').then(({ status }) => [status, hasRecovered]);
    await sleep(1500);
    expect(starts()).toBe(4);
    hasRecovered = true;
    rmSync(join(DATA, 'ill'));
    expect(await held).toEqual([200, true]);
    await eventually(async () => expect((await app.status('storm')).health.state).toBe('healthy'));
  });
});

describe('a release command', () => {
  test('runs once for each deploy, never twice at once, and not for a rollback', async () => {
    const file = join(tempDir(), 'runs');
    const release = `echo begin $VERSION >> ${file}; sleep 0.3; echo end $VERSION >> ${file}; echo migrated`;
    const deploy = (VERSION: string) =>
      app.deploy('migrates', { release, memory: 130 + +VERSION, config: { VERSION } });
    const [fn] = await Promise.all([deploy('1'), deploy('2')]);
    await agent.ok('POST', `/v2/fns/${fn.id}/rollback`, {});
    expect(readFileSync(file, 'utf8')).toMatch(/^begin (\d)\nend \1\nbegin (?!\1)(\d)\nend \2\n$/);
    await app.logged(fn, /migrated\nthe release command of revision \d has succeeded/);
  });

  test('streams its output, and its deploy is finished after the client has gone', async () => {
    const gate = join(tempDir(), 'gate');
    const release = `echo migrating; until [ -e ${gate} ]; do sleep 0.05; done`;
    const response = await fetch(`${agent.url}/v2/deploy/apps/test/fns/abandoned`, {
      method: 'PUT',
      headers: { 'Content-Type': 'application/json', Accept: 'application/x-ndjson' },
      body: JSON.stringify(app.fields('abandoned', { release })),
    });
    const reader = response.body.getReader();
    expect(Buffer.from((await reader.read()).value).toString()).toBe('{"output":"migrating"}\n');
    await reader.cancel();
    expect(await app.status('abandoned')).toBeUndefined();
    writeFileSync(gate, '');
    await eventually(async () => expect((await app.get('/abandoned/')).status).toBe(200));
  });
});

test('`hotfn run` passes the streams and the code, and its container goes with the client', async () => {
  const fn = await app.deploy('shell', { config: { VERSION: '7' } });
  const script = 'cat; echo $VERSION >&2; exit 5';
  const input = 'x'.repeat(3 << 20);
  for (const verb of ['run', 'exec']) {
    const ran = await agent.cli([verb, 'test', 'shell', '--', 'sh', '-c', script], { input });
    expect({ ...ran, stdout: ran.stdout === input }).toEqual({
      code: 5,
      stdout: true,
      stderr: '7\n',
    });
  }
  const env = { ...process.env, HOTFN_API_URL: agent.url };
  const client = spawn('node', [HOTFN, 'run', 'test', fn.name, '--', 'sleep', '600'], { env });
  await eventually(async () => expect((await app.status('shell')).containers).toBe(2));
  client.kill('SIGKILL');
  await eventually(async () => expect((await app.status('shell')).containers).toBe(1));
});

test('a server has its stop_timeout, and the log says when it was killed', async () => {
  const fn = await app.deploy('slow', { config: { ON_TERM: '2500' } });
  await app.deploy('slow', { stop_timeout: 1, config: { ON_TERM: 'ignore' } });
  await app.deploy('slow');
  await app.logged(fn, /finished its work/);
  await app.logged(fn, /killed, because it still ran 1 s after SIGTERM/);
});

test('stream_timeout bounds a response from its head, and timeout the wait for that', async () => {
  await app.deploy('streams', { timeout: 1, stream_timeout: 3 });
  const [long, endless, late] = await Promise.allSettled([
    app.get('/streams/stream?ms=1500'),
    app.get('/streams/stream?ms=60000'),
    app.get('/streams/slow?ms=60000'),
  ]);
  expect(long).toMatchObject({ value: { text: 'first last' } });
  expect(endless.status).toBe('rejected');
  expect(late).toMatchObject({ value: { status: 504 } });
});

test('a rollback names the config that differs, and --config restores it', async () => {
  await app.deploy('config', { memory: 129, config: { VERSION: '1', OLD: 'yes' } });
  await app.deploy('config', { config: { VERSION: '2' } });
  expect((await agent.cli(['rollback', 'test', 'config'])).stderr).toContain('OLD, VERSION.');
  expect((await app.get('/config/')).json.version).toBe('2');
  expect((await agent.cli(['rollback', 'test', 'config', '-r', '1', '--config'])).stderr).toBe('');
  expect((await app.get('/config/')).json.version).toBe('1');
  expect((await app.deploy('config')).config).toEqual({ PROBE: 'app' });
});

test('a sticky split keeps each browser on one revision while that has a share', async () => {
  await app.deploy('sticky', { memory: 129 });
  const { id } = await app.deploy('sticky', {
    sticky: true,
    canary: { weight: 50, interval: 600 },
  });
  const visit = async (Cookie = '') => {
    const { json, headers } = await app.get('/sticky/', { headers: { Cookie } });
    return { instance: json.instance, cookie: headers['set-cookie']?.[0].split(';')[0] };
  };
  const browsers = new Map();
  while (browsers.size < 2)
    await visit().then(({ instance, cookie }) => browsers.set(cookie, instance));
  for (const [cookie, instance] of browsers) {
    for (let page = 0; page < 12; page++)
      expect(await visit(`a=b; ${cookie}`)).toEqual({ instance });
  }
  await agent.ok('PUT', `/v2/fns/${id}/traffic`, { traffic: [{ revision: 1, weight: 100 }] });
  const instances = await Promise.all([...browsers.keys()].map(visit));
  expect(instances[0].instance).toBe(instances[1].instance);
});

test('strip_prefix: false shows a server the whole path', async () => {
  const triggers = [{ name: 'base', type: 'http', source: '/base/*', strip_prefix: false }];
  await app.deploy('base', { triggers });
  const { url, headers } = (await request(`${agent.url}/t/test/base/a?b`)).json;
  expect([url, headers['x-forwarded-prefix']]).toEqual(['/t/test/base/a?b', undefined]);
});

describe('processes', () => {
  const path = '/v2/deploy/apps/test/processes/shop';
  const processes = (VERSION: string, memory: number, BROKEN = '') => ({
    web: app.fields('shop', { memory, config: { VERSION } }),
    nightly: app.fields('', { format: 'job' }),
    admin: app.fields('admin', { config: { VERSION, BROKEN } }),
  });
  const revisions = () =>
    Promise.all(
      ['web', 'nightly', 'admin'].map(async (key) => (await app.status(`shop-${key}`))?.revision),
    );

  test('are released and rolled back together, and one that is left out is deleted', async () => {
    await agent.ok('PUT', path, { processes: processes('1', 129) });
    await agent.ok('PUT', path, { processes: processes('1', 129) });
    expect((await agent.api('PUT', path, { processes: processes('2', 130, 'load') })).status).toBe(
      502,
    );
    expect([await revisions(), (await app.get('/shop/')).json.version]).toEqual([[1, 1, 1], '1']);
    const { items } = await agent.ok('PUT', path, { processes: processes('2', 130) });
    expect(await revisions()).toEqual([2, 2, 2]);
    const back = await agent.ok('POST', `/v2/fns/${items[1].fn.id}/rollback`, { config: true });
    expect(back.rolled_back_with.sort()).toEqual(['shop-admin', 'shop-web']);
    expect([await revisions(), (await app.get('/shop/')).json.version]).toEqual([[3, 3, 3], '1']);
    const { removed } = await agent.ok('PUT', path, {
      processes: { web: processes('1', 129).admin },
    });
    expect(removed.sort()).toEqual(['shop-admin', 'shop-nightly']);
  });
});

test.each([
  [{ volumes: [{ name: 'data', path: '/data' }] }, /process driver cannot provide volumes/],
  [{ app_network: true }, /process driver cannot provide app_network/],
  [{ volumes: [{ name: '/etc', path: '/data' }] }, /path on the host cannot be mounted/],
  [{ healthcheck: 'healthz' }, /healthcheck.path: must be a path/],
  [{ healthcheck: { interval: 3 } }, /either `path` or `command`/],
  [{ healthcheck: '/', format: 'http-stream' }, /a path needs `format: port`/],
  [{ stop_timeout: 3601 }, /stop_timeout: must be at most 3600/],
  [{ format: 'job', timeout: 86_401 }, /at most 86400/],
  [{ instances: 2 }, /applies only with `format: worker`/],
  [
    { format: 'worker', triggers: [{ name: 'a', type: 'http', source: '/w' }] },
    /worker takes no calls/,
  ],
  [{ network: 'hotfn-app-1' }, /an app’s own network/],
])('%j is refused by name', async (keys, message) => {
  expect((await app.attempt('refused', keys)).json.message).toMatch(message);
  expect(await app.status('refused')).toBeUndefined();
});
