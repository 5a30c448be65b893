// Domains, `expose`, CORS and rate limits. https.test.ts has Caddy in front.
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually, type Options, request } from '../support/http';
import { startProxy } from '../support/processes';

const token = 'admin-token';
const admin = { Authorization: `Bearer ${token}` };
let agent: TestAgent;

beforeAll(async () => {
  agent = await startAgent({ token, args: ['--trusted-proxies', '127.0.0.1'] });
  await Promise.all([agent.app(), agent.app('other')]);
});

const on = (Host: string, path: string, options: Options = {}, base = agent.url) =>
  request(base + path, { ...options, headers: { Host, ...options.headers } });
const addTrigger = (fn, keys: object, to = agent) =>
  to.api('POST', '/v2/triggers', { app_id: fn.app_id, fn_id: fn.id, type: 'http', ...keys });

describe('a domain', () => {
  const host = 'api.shop.example';
  let fn;
  beforeAll(async () => {
    fn = await agent.fn();
    await addTrigger(fn, { name: 'me', source: '/me', host: 'API.shop.example' });
    await addTrigger(fn, { name: 'tenants', source: '/*', host: '*.shop.example' });
  });

  test.each([host, 'Api.Shop.Example:8443', `${host}.`])('is served as %s', async (name) => {
    expect((await on(name, '/me?a=1')).json.url).toBe(`http://${name}/me?a=1`);
  });

  test('has only its own triggers, even with the admin token', async () => {
    const paths = ['/', '/v2/apps', '/metrics', '/healthz', fn.path, `/invoke/${fn.id}`];
    for (const path of paths)
      expect([path, (await on(host, path, { headers: admin })).status]).toEqual([path, 404]);
    expect((await agent.call('/t/test/me')).status).toBe(404);
  });

  test('may be a wildcard, which stands for one label', async () => {
    expect((await on('ada.shop.example', '/v2/apps')).json.url).toBe(
      'http://ada.shop.example/v2/apps',
    );
    const names = [host, 'ada.shop.example', 'a.b.shop.example', 'shop.example', '127.0.0.1'];
    const checks = names.map((name) => agent.call(`/v2/domains/check?domain=${name}`));
    const statuses = (await Promise.all(checks)).map(({ status }) => status);
    expect(statuses).toEqual([200, 200, 404, 404, 404]);
  });

  test('may be shared by two apps, but not a route on it', async () => {
    const other = await agent.fn({}, 'other');
    expect(await addTrigger(other, { name: 'me', source: '/me', host })).toMatchObject({
      status: 409,
      json: { message: `the source ${host}/me is taken by the trigger me of test/${fn.name}` },
    });
    const { json } = await addTrigger(other, { name: 'you', source: '/you', host });
    expect(json.url).toBe(`https://${host}/you`);
  });

  test('cannot be the name by which the agent is being managed', async () => {
    const trigger = { name: 'x', type: 'http', source: '/', host: 'agent.example' };
    const body = { app_id: fn.app_id, fn_id: fn.id, ...trigger };
    expect((await on('agent.example', '/v2/triggers', { body, headers: admin })).status).toBe(409);
  });

  test('is among its function’s URLs', async () => {
    expect((await agent.ok('GET', `/v2/fns/${fn.id}`)).urls).toEqual([
      agent.url + fn.path,
      `https://${host}/me`,
      'https://*.shop.example/*',
    ]);
  });

  test('works through the proxy from its first request, and until it is removed', async () => {
    const proxy = await startProxy('--agents', agent.url);
    expect((await on('new.example', '/healthz', {}, proxy)).json).toEqual({ status: 'ok' });
    const { json } = await addTrigger(fn, { name: 'new', source: '/*', host: 'new.example' });
    for (const path of ['/a', '/healthz', '/v2/apps'])
      expect((await on('new.example', path, {}, proxy)).json.url).toBe(`http://new.example${path}`);
    await agent.ok('DELETE', `/v2/triggers/${json.id}`);
    expect((await on('new.example', '/v2/apps', { headers: admin }, proxy)).status).toBe(404);
  });

  test('comes from func.yml with its rules, and deploy prints its URL', async () => {
    const dir = writeFolder({
      Dockerfile: `FROM ${PROBE_IMAGE}\n`,
      'func.yml': `name: site
expose: triggers
rate_limit: 100/minute
cors: { origins: https://shop.example }
triggers:
  - { name: site, type: http, host: www.site.example, source: /hi }
`,
    });
    const { stdout, stderr } = await agent.cli(['deploy', '--app', 'test', '--local', dir]);
    expect(stdout + stderr).toContain('http  https://www.site.example/hi');
    const { headers } = await on('www.site.example', '/hi', {
      headers: { Origin: 'https://shop.example' },
    });
    expect(headers['access-control-allow-origin']).toBe('https://shop.example');
    expect((await agent.call('/f/test/site')).status).toBe(403);
    const invoked = await agent.cli(['invoke', 'test', 'site'], { input: 'hello' });
    expect(JSON.parse(invoked.stdout).body).toBe('hello');
  });
});

describe('what a caller may steer', () => {
  const code = `exports.handler = async (event) => {
    if (event.queryStringParameters?.fail) throw new Error('the password is hunter2');
    return { statusCode: 200, body: event.requestContext.identity.sourceIp };
  };`;
  const body = { requestContext: { identity: { sourceIp: 'forged' } } };
  const detached = { 'Fn-Invoke-Type': 'detached' };
  let fn;

  beforeAll(async () => {
    const triggers = [
      { name: 'path', type: 'http', source: '/hook' },
      { name: 'domain', type: 'http', source: '/hook', host: 'hooks.example' },
    ];
    const keys = { name: 'hook', runtime: 'node', integration: 'event', handler: 'index.handler' };
    const dir = writeFolder({ 'index.js': code, 'func.yml': { ...keys, triggers } });
    const args = ['deploy', '--app', 'test', '--local', '--output', 'json', dir];
    ({ fn } = JSON.parse((await agent.cli(args)).stdout));
  });

  async function expectNoSay(call: (query: string, options?: Options) => ReturnType<typeof on>) {
    for (const query of ['?integration=raw', '?integration=async', '?tag=none'])
      expect(await call(query, { body })).toMatchObject({ status: 200, text: '127.0.0.1' });
    expect((await call('', { body, headers: detached })).text).toBe('127.0.0.1');
    expect(await call('?fail=1')).toMatchObject({
      status: 502,
      text: '{"errorMessage":"the call failed","errorType":"function_error"}',
    });
  }

  test('by default, everything', async () => {
    expect((await agent.call('/t/test/hook?integration=raw', { body })).json.body).toBe('forged');
    expect((await agent.call('/t/test/hook', { body, headers: detached })).status).toBe(202);
    expect((await agent.call('/f/test/hook?fail=1')).text).toContain('hunter2');
  });

  test('on a domain, nothing', () =>
    expectNoSay((query, options) => on('hooks.example', `/hook${query}`, options)));

  test('with `expose: triggers`, nothing, and other routes need a token', async () => {
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { expose: 'triggers' });
    for (const route of ['/t', '/r'])
      await expectNoSay((query, options) => agent.call(`${route}/test/hook${query}`, options));
    const tokenOf = async (app: string) =>
      (await agent.ok('POST', `/v2/apps/${(await agent.app(app)).id}/tokens`)).token;
    const statuses: number[] = [];
    for (const one of ['none', await tokenOf('other'), await tokenOf('test'), token]) {
      const headers = { Authorization: `Bearer ${one}` };
      statuses.push((await agent.call('/f/test/hook', { headers })).status);
    }
    expect(statuses).toEqual([403, 403, 200, 200]);
    expect((await agent.call(`/invoke/${fn.id}`, { body })).status).toBe(401);
  });

  test('--expose triggers is the default for an agent, whose local programs need no token', async () => {
    const open = await startAgent({ args: ['--expose', 'triggers'], driver: 'process' });
    const [closed, all] = [await open.fn(), await open.fn({ expose: 'all' })];
    const statusOf = async ({ id }, headers = {}) =>
      (await open.call(`/invoke/${id}`, { body: '', headers })).status;
    const proxied = { 'X-Forwarded-For': '192.0.2.1' };
    expect(closed.expose).toBe('triggers');
    expect(await statusOf(closed, proxied)).toBe(401);
    expect([await statusOf(closed), await statusOf(all, proxied)]).toEqual([200, 200]);
  });
});

describe('at the door', () => {
  const Origin = 'https://app.shop.example';
  const cors = { origins: ['https://*.shop.example'], credentials: true, max_age: 60 };

  test('a preflight needs no container and no token, and errors can be read', async () => {
    const fn = await agent.fn({ private: true, cors });
    const asks = { 'Access-Control-Request-Method': 'PUT', 'Access-Control-Request-Headers': 'a' };
    const granted = {
      'access-control-allow-origin': Origin,
      'access-control-allow-credentials': 'true',
    };
    expect(await fn.call({ method: 'OPTIONS', headers: { Origin, ...asks } })).toMatchObject({
      status: 204,
      headers: { ...granted, 'access-control-allow-headers': 'a', 'access-control-max-age': '60' },
    });
    expect(await fn.call({ headers: { Origin } })).toMatchObject({ status: 401, headers: granted });
    expect(await agent.containers(fn.id)).toEqual([]);

    const own = JSON.stringify({ headers: [['Access-Control-Allow-Origin', '*']] });
    const allowed = async (Origin: string) =>
      (await fn.call({ headers: { ...admin, Origin, 'X-Do': 'reply', 'X-Arg': own } })).headers[
        'access-control-allow-origin'
      ];
    expect(await allowed(Origin)).toBe(Origin);
    expect(await allowed('https://shop.example.test')).toBeUndefined();
  });

  test('a client over the rate limit gets a 429, and nothing of it is queued', async () => {
    const fn = await agent.fn({ type: 'async', rate_limit: '2/hour', cors });
    const from = (address: string) => fn.call({ headers: { Origin, 'X-Forwarded-For': address } });
    const answers = [await from('192.0.2.1'), await from('192.0.2.1'), await from('192.0.2.1')];
    expect(answers.map(({ status }) => status)).toEqual([202, 202, 429]);
    expect(answers[2]).toMatchObject({
      json: { code: 'rate_limited' },
      headers: { 'access-control-allow-origin': Origin },
    });
    expect(Number(answers[2].headers['retry-after'])).toBeGreaterThan(1700);
    expect((await from('192.0.2.2')).status).toBe(202);
    await eventually(async () =>
      expect((await agent.ok('GET', `/v2/fns/${fn.id}/calls`)).items).toHaveLength(3),
    );

    await addTrigger(fn, { name: 'own', source: '/own', rate_limit: '1/hour' });
    const headers = { 'X-Forwarded-For': '192.0.2.1' };
    expect((await agent.call('/t/test/own', { headers })).status).toBe(202);
    expect((await agent.call('/t/test/own', { headers })).status).toBe(429);
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { rate_limit: '' });
    expect((await from('192.0.2.1')).status).toBe(202);
  });

  test.each([
    [{ host: 'https://shop.example' }, 'no scheme, port or path'],
    [{ host: '*.*.example' }, 'must be a domain'],
    [{ host: 'a.example', type: 'cron', source: '@hourly' }, 'only to an HTTP trigger'],
    [{ rate_limit: '100/day' }, '100/minute'],
    [{ cors: { origins: ['https://shop.example/'] } }, 'final slash'],
    [{ cors: { origins: ['*'], credentials: true } }, 'cannot be * with credentials'],
    [{ cors: { origin: 'https://shop.example' } }, 'origin'],
  ])('%j is refused', async (keys, cause) => {
    const { status, json } = await addTrigger(await agent.fn(), {
      name: 'x',
      source: '/x',
      ...keys,
    });
    expect([status, json.message]).toEqual([400, expect.stringContaining(cause)]);
  });
});
