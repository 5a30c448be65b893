import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { request as open } from 'node:http';
import { get } from 'node:https';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import { LIMITS } from '../../common/model/limits';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually, request, sleep, underLoad } from '../support/http';
import { startPostgres } from '../support/postgres';
import { output, startProxy, tempDir } from '../support/processes';
import { LEASE_MS } from '../../agent/leases/lease';

const token = 'cluster-admin-token';
let postgres: Awaited<ReturnType<typeof startPostgres>>;
let a: TestAgent, b: TestAgent;
let proxy: string;
let fn: TestFn;

const agentsReady = (count: number) =>
  eventually(async () => expect((await request(`${proxy}/readyz`)).json.agents).toBe(count));
const seenByBoth = (path: string) =>
  eventually(async () => {
    for (const agent of [a, b]) expect((await agent.call(path)).status).toBe(200);
  });

beforeAll(async () => {
  postgres = await startPostgres();
  const args = [
    '--db',
    postgres.url,
    '--secrets-key',
    'the key of this cluster',
    '--trusted-proxies',
    '127.0.0.1',
  ];
  [a, b] = await Promise.all([
    startAgent({ args, token }),
    startAgent({ args, token, skipsTime: true }),
  ]);
  proxy = await startProxy('--agents', `${a.url},${b.url}`, '--spill-at', '4');
  fn = await a.fn({ max_instances: 2, idle_timeout: 300 });
  await seenByBoth(fn.path);
});

describe('the proxy', () => {
  test('keeps a function on one agent while the load is light', async () => {
    const instances = new Set();
    for (let n = 0; n < 20; n++) instances.add((await request(proxy + fn.path)).json.instance);
    expect([...instances]).toEqual([expect.any(String)]);
  });

  test('passes the path and repeated headers as they are, and says who called', async () => {
    await a.ok('POST', '/v2/triggers', {
      app_id: fn.app_id,
      fn_id: fn.id,
      name: 'any',
      type: 'http',
      source: '/any/*',
    });
    await seenByBoth('/t/test/any');
    const path = '/t/test/any//a\\b/../c?q="1"';
    const headers = [
      'X-Many',
      'a',
      'X-Many',
      'b',
      'X-Forwarded-For',
      '6.6.6.6',
      'X-Forwarded-Host',
      'forged',
    ];
    expect((await request(proxy + path, { headers })).json).toMatchObject({
      url: proxy + path,
      headers: {
        'x-many': ['a', 'b'],
        'x-forwarded-for': ['127.0.0.1'],
        'x-forwarded-proto': ['http'],
      },
    });
  });

  test('streams a large body, chunked or not, whatever the method', async () => {
    const data = randomBytes(5 << 20);
    for (const [method, body, more] of [
      ['POST', data, { Expect: '100-continue' }],
      ['DELETE', Readable.from([data]), { 'Transfer-Encoding': 'chunked' }],
    ] as const) {
      const answer = await request(proxy + fn.path, {
        method,
        body,
        headers: { 'X-Do': 'echo', ...more },
      });
      expect(answer.body.equals(data)).toBe(true);
    }
  });

  test('drops none of thousands of headers, nor the body behind them', async () => {
    const headers = Array.from({ length: 2500 }, (_, n) => ['X-N', `${n}`]).flat();
    const { json } = await request(proxy + fn.path, { headers, body: 'last' });
    expect([json.headers['x-n'].length, json.body]).toEqual([2500, 'last']);
  });

  test('relays a reply whose headers are past Node’s limit', async () => {
    const big = 'x'.repeat(40_000);
    const headers = { 'X-Do': 'reply', 'X-Arg': JSON.stringify({ headers: [['X-Big', big]] }) };
    const [res] = await once(
      open(proxy + fn.path, { headers, maxHeaderSize: 1e5 }).end(),
      'response',
    );
    expect([res.resume().statusCode, res.headers['x-big'] === big]).toEqual([200, true]);
  });

  test.each([503, 429])('runs a call once, although it answers a busy agent’s %i', async (busy) => {
    // Our FDK leaves an Fn- name as it is, and only a transposed header travels on.
    const reply = { status: busy, headers: [['Fn-Http-H-Fn-Not-Run', 'true']] };
    const count = async () =>
      (await a.metric('hotfn_calls_total')) + (await b.metric('hotfn_calls_total'));
    const before = await count();
    const { status } = await request(proxy + fn.path, {
      headers: { 'X-Do': 'reply', 'X-Arg': JSON.stringify(reply) },
    });
    expect([status, await count()]).toEqual([busy, before + 1]);
  });

  test('takes an event to the next agent when the first is too busy', async () => {
    const full = await a.fn({ max_instances: 1, timeout: 120 });
    const event = `/f/${full.id}?integration=raw`;
    expect((await request(proxy + event)).status).toBe(200);
    const home = (await a.metric('hotfn_calls_total', `fn="${full.name}"`)) === 1 ? a : b;
    const gauge = (name: string, count: number, ...labels: string[]) =>
      eventually(async () =>
        expect(await home.metric(name, `fn="${full.name}"`, ...labels)).toBe(count),
      );
    const begin = (headers = {}) =>
      open(home.url + full.path, { method: 'POST', headers, agent: false }).on('error', () => {});
    const holder = begin({ 'X-Do': 'sum' });
    holder.write('x');
    await gauge('hotfn_containers', 1, 'state="busy"');
    const waiting = Array.from({ length: LIMITS.waitingPerFunction }, () => begin().end());
    await gauge('hotfn_waiting_calls', waiting.length);

    const answers = await Promise.all([home.call(event), request(proxy + event)]);
    [...waiting, holder].forEach((req) => req.destroy());
    await gauge('hotfn_waiting_calls', 0);
    expect(answers.map(({ status }) => status)).toEqual([429, 200]);
  });

  test('lets go of the agent when a client leaves in mid-reply', async () => {
    const req = open(proxy + fn.path, { headers: { 'X-Do': 'send', 'X-Arg': 'Infinity' } }).end();
    const [res] = await once(req, 'response');
    req.destroy();
    expect((await a.finished(res.headers['fn-call-id'])).status).toBe('cancelled');
  });

  test('exposes management only when asked, finds agents by name, and terminates TLS', async () => {
    const headers = { Authorization: `Bearer ${token}` };
    for (const path of ['/v2/apps', '/metrics', '/api/v1/functions'])
      expect((await request(proxy + path, { headers })).status).toBe(404);

    const [key, cert] = ['key', 'cert'].map((name) => join(tempDir(), name));
    const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1'];
    await output('openssl', [
      'req',
      '-x509',
      '-newkey',
      'rsa:2048',
      '-nodes',
      '-keyout',
      key,
      '-out',
      cert,
      ...subject,
    ]);
    const secure = await startProxy(
      '--dns',
      `localhost:${new URL(a.url).port}`,
      '--expose-management',
      '--tls-cert',
      cert,
      '--tls-key',
      key,
    );
    const [res] = await once(
      get(`${secure}/v2/fns/${fn.id}`, { headers, ca: readFileSync(cert) }),
      'response',
    );
    const untrusting = await a.cli(['list', 'apps'], { env: { HOTFN_API_URL: secure } });
    expect(untrusting.stderr).toContain('NODE_EXTRA_CA_CERTS');
    expect((await json(res)).annotations).toEqual({
      'fnproject.io/fn/invokeEndpoint': `${secure}/invoke/${fn.id}`,
    });
  });
});

test('records, logs, secrets and service tokens are the same through any agent', async () => {
  const id = (await fn.do('log', 'shared')).headers['fn-call-id'];
  expect((await b.finished(id)).status).toBe('success');
  await eventually(async () =>
    expect((await b.ok('GET', `/v2/fns/${fn.id}/calls/${id}/log`)).log).toContain('out shared'),
  );

  await a.ok('PUT', `/v2/apps/${fn.app_id}/secrets/API_KEY`, { value: 'from-a' });
  const guarded = await b.fn({ secrets: ['API_KEY'], service_account: true, private: true });
  const { env, token: issued } = (await b.api('GET', guarded.path)).json;
  expect(env.API_KEY).toBe('from-a');
  await eventually(async () =>
    expect(
      (await a.call(guarded.path, { headers: { Authorization: `Bearer ${issued}` } })).status,
    ).toBe(200),
  );
});

test('what one agent has just made is not a 404 on another', async () => {
  const statuses = [];
  for (let n = 0; n < 8; n++) {
    const trigger = { app_id: fn.app_id, fn_id: fn.id, name: `new${n}`, type: 'http' };
    await a.ok('POST', '/v2/triggers', { ...trigger, source: `/new${n}` });
    // A 404 is right only when the database took too long to say otherwise.
    const began = Date.now();
    const { status } = await b.call(`/t/test/new${n}`);
    expect(status === 200 || (status === 404 && Date.now() - began >= 199)).toBe(true);
    statuses.push(status);
  }
  expect(statuses).toContain(200);
});

test('an agent with another key says so when it starts', async () => {
  const other = await startAgent({
    args: ['--db', postgres.url, '--secrets-key', 'not the key of this cluster'],
  });
  await other.stop();
  expect(other.log).toContain('stored under another --secrets-key');
  expect(a.log).not.toContain('stored under another');
});

test('a tick fires once in the cluster', async () => {
  const ticker = await a.fn();
  const { id } = await a.ok('POST', '/v2/triggers', {
    app_id: fn.app_id,
    fn_id: ticker.id,
    name: 'tick',
    type: 'cron',
    source: '* * * * * *',
  });
  const calls = async () => (await b.ok('GET', `/v2/fns/${ticker.id}/calls`)).items;
  await eventually(async () => expect((await calls()).length).toBeGreaterThanOrEqual(4));
  await a.ok('DELETE', `/v2/triggers/${id}`);
  const records = await Promise.all((await calls()).map((call) => a.finished(call.id)));
  const ticks = records.map(({ output }) => output.headers['fn-cron-time'][0]);
  expect(new Set(ticks).size).toBe(ticks.length);
});

test('hot calls go on while the database is down, and changes flow again once it is back', async () => {
  await seenByBoth(fn.path);
  await postgres.stop();
  const during = await Promise.all([a, b].map((agent) => agent.call(fn.path)));
  expect(during.map(({ status }) => status)).toEqual([200, 200]);
  await expect(fn.detach()).rejects.toThrow(/503.*the database failed/);
  await postgres.start();
  for (const { headers } of during)
    expect((await a.finished(headers['fn-call-id'])).status).toBe('success');

  await postgres.query(
    'select pg_terminate_backend(pid) from pg_stat_activity where pid <> pg_backend_pid()',
  );
  const trigger = {
    app_id: fn.app_id,
    fn_id: fn.id,
    name: 'later',
    type: 'http',
    source: '/later',
  };
  await eventually(() => a.ok('POST', '/v2/triggers', trigger));
  await seenByBoth('/t/test/later');
});

test('draining an agent under load fails no call', async () => {
  const load = underLoad(16, () =>
    request(proxy + fn.path, { headers: { 'X-Do': 'sleep', 'X-Arg': '5' } }),
  );
  await load.progress(200);
  expect(await a.stop()).toBe(0);
  await load.progress(200);
  expect((await load.stop()).filter(({ status }) => status !== 200)).toEqual([]);
  expect(await a.containers()).toEqual([]);
  await a.start();
  await agentsReady(2);
});

test('killing an agent fails only the calls in flight on it, and loses no accepted call', async () => {
  const headers = { 'X-Do': 'sleep', 'X-Arg': '10' };
  await seenByBoth(fn.path);
  const load = underLoad(16, () => request(proxy + fn.path, { headers }));
  const accepted = [];
  const submitter = underLoad(1, async () => {
    const answer = await request(`${proxy}/invoke/${fn.id}`, {
      body: '',
      headers: { ...headers, 'Fn-Invoke-Type': 'detached' },
    });
    if (answer.status === 202) accepted.push(answer.json.call_id);
    await sleep(20);
  });
  await load.progress(200);
  accepted.push(...(await Promise.all(Array.from({ length: 50 }, () => fn.detach('', headers)))));
  await a.stop('SIGKILL');
  await load.progress(200);
  await submitter.stop();

  const failed = (await load.stop()).filter(({ status }) => status !== 200);
  expect(failed.length).toBeGreaterThan(0);
  expect(failed.length).toBeLessThanOrEqual(16);
  expect(new Set(failed.map(({ status, json }) => `${status} ${json?.code}`))).toEqual(
    new Set(['502 agent_lost']),
  );
  await b.skip(LEASE_MS);
  for (const id of accepted) expect((await b.finished(id)).status).toBe('success');
  // It removes what it left behind.
  await a.start();
});
