// Tokens with a scope, and the history of what they change.
import { impliedScopes, SCOPES } from '../../common';
import { startAgent, type TestAgent } from '../support/agent';
import { request } from '../support/http';
import { Daemon, HOTFN } from '../support/processes';

let agent: TestAgent;
let own, other;
const tokens: Record<string, string> = {};

async function appWithACall(name: string) {
  const fn = await agent.fn({ private: true, config: { DB: 'postgres://u:hunter2@db' } }, name);
  const { headers } = await agent.api('POST', `/invoke/${fn.id}`);
  const [trigger] = (await agent.ok('GET', `/v2/triggers?app_id=${fn.app_id}`)).items;
  return { name, id: fn.app_id, fn, trigger, call: headers['fn-call-id'] };
}

const create = (keys: object) => agent.ok('POST', `/v2/apps/${own.id}/tokens`, keys);
const send = (token: string, method: string, path: string, body?: unknown, headers = {}) =>
  agent.call(path, { method, body, headers: { Authorization: `Bearer ${token}`, ...headers } });
const asDeployer = (method: string, path: string, body?: unknown, headers = {}) =>
  send(tokens.deploy, method, path, body, headers);

beforeAll(async () => {
  agent = await startAgent({ driver: 'process', token: 'admin-token', skipsTime: true });
  [own, other] = [await appWithACall('shop'), await appWithACall('elsewhere')];
  for (const scope of SCOPES)
    tokens[scope] = (await create({ name: scope, scopes: [scope] })).token;
  tokens.none = (await create({})).token;
});

describe('every route of the API', () => {
  let routes: { method: string; path: string; needs: string }[];
  beforeAll(async () => {
    const { paths } = await agent.ok('GET', '/openapi.json');
    routes = Object.entries<object>(paths).flatMap(([path, methods]) =>
      Object.entries<any>(methods)
        .filter(([, { tags }]) => tags.includes('management'))
        .map(([method, { security }]) => ({ method, path, needs: security[0].bearer[0] })),
    );
    expect(routes.length).toBeGreaterThan(60);
  });

  function about(app, { method, path }, token: string) {
    const id = /^\/v2\/fns/.test(path)
      ? app.fn.id
      : /triggers/.test(path)
        ? app.trigger.id
        : app.id;
    const values = { id, app: app.name, fn: app.fn.name, call: app.call };
    const filled = path.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? 'x');
    const trigger = path === '/v2/triggers' && { fn_id: app.fn.id, type: 'http', source: '/x' };
    const body = { app_id: app.id, name: 'x', ...trigger };
    const query = `?app_id=${app.id}`;
    return send(
      token,
      method.toUpperCase(),
      filled + query,
      /put|post/.test(method) ? body : undefined,
    );
  }

  test.each([...SCOPES, 'none'])('refuses the scope %s unless it says otherwise', async (scope) => {
    const held: readonly string[] = impliedScopes(scope === 'none' ? undefined : [scope as never]);
    for (const route of routes.filter(
      ({ needs }) => needs !== 'any scope' && !held.includes(needs),
    )) {
      const { status } = await about(own, route, tokens[scope]);
      expect([route, status]).toEqual([route, scope === 'none' ? 401 : 403]);
    }
  });

  test('shows and changes nothing of another app', async () => {
    const lists = ['/v2/apps', '/v2/fns', '/v2/system', '/v2/whoami', '/openapi.json'];
    for (const route of routes.filter(({ path }) => path !== '/v2/images/pull')) {
      const { status, text } = await about(other, route, tokens.deploy);
      const isList = route.method === 'get' && lists.includes(route.path);
      expect([route, status]).toEqual([route, isList ? 200 : 403]);
      expect(text).not.toContain(other.id);
    }
    expect((await asDeployer('GET', '/v2/status')).json.functions).toMatchObject([
      { id: own.fn.id },
    ]);
  });

  test('that a reader may use changes nothing, and shows no config', async () => {
    for (const route of routes.filter(({ needs }) => needs === 'read')) {
      const { status, text } = await about(own, route, tokens.read);
      expect([route.method, route.path, status]).toEqual([
        'get',
        route.path,
        /steps/.test(route.path) ? 404 : 200,
      ]);
      expect(text).not.toContain('hunter2');
    }
    expect((await asDeployer('GET', `/v2/fns/${own.fn.id}`)).text).toContain('hunter2');
  });

  test('that makes a token, a grant or an app is the admin’s', () => {
    const closed = routes
      .filter(({ needs }) => needs === 'admin')
      .map((one) => `${one.method} ${one.path}`);
    const expected = [
      'post /v2/apps',
      'delete /v2/apps/{id}',
      'post /v2/apps/{id}/tokens',
      'put /v2/apps/{id}/grants',
    ];
    expect(closed).toEqual(expect.arrayContaining(expected));
  });
});

test.each([
  ['none', 200, 202],
  ['call', 200, 403],
  ['emit', 401, 202],
  ['read', 401, 403],
  ['deploy', 200, 202],
])(
  'the scope %s gets %d for a private function, and %d for an event',
  async (scope, ...expected) => {
    const call = await send(tokens[scope], 'POST', `/invoke/${own.fn.id}`);
    const event = await send(tokens[scope], 'POST', '/v2/apps/shop/events', {
      type: 'a',
      source: 'b',
    });
    expect([call.status, event.status]).toEqual(expected);
    expect(call.text).not.toContain(tokens[scope]);
    expect((await send(tokens[scope], 'POST', `/invoke/${other.fn.id}`)).status).toBe(401);
  },
);

test('a deploy token’s limits hold on each route that can set what they limit', async () => {
  const image = agent.probeImage();
  const foreign = { name: 'site', type: 'http', source: '/', host: 'other.example' };
  await agent.ok('POST', '/v2/triggers', { app_id: other.id, fn_id: other.fn.id, ...foreign });
  const ofFn = (keys: object) => [
    ['PUT', '/v2/deploy/apps/shop/fns/web', { image, ...keys }],
    ['PUT', '/v2/deploy/apps/shop/processes/all', { processes: { web: { image, ...keys } } }],
  ];
  const byHand = (keys: object) => [
    ['POST', '/v2/fns', { app_id: own.id, name: 'web', image, ...keys }],
    ['PUT', `/v2/fns/${own.fn.id}`, keys],
  ];
  const ofApp = (keys: object) => [
    ['PUT', `/v2/apps/${own.id}`, keys],
    ['PUT', '/v2/deploy/apps/shop', keys],
  ];
  const [network, unknown] = [{ network: 'backend' }, { image: 'registry.invalid/web:1' }];
  const path = { ...foreign, source: '/mine' };
  const attempts = {
    'network: backend': [...ofFn(network), ...byHand(network), ...ofApp(network)],
    'image: registry': [...ofFn(unknown), ...byHand(unknown), ['POST', '/v2/images/pull', unknown]],
    'syslog_url:': ofApp({ syslog_url: 'tcp://logs.invalid' }),
    'host: another app': [
      ...ofFn({ triggers: [path] }),
      ['POST', '/v2/triggers', { app_id: own.id, fn_id: own.fn.id, ...path }],
      ['PUT', `/v2/triggers/${own.trigger.id}`, { host: foreign.host }],
    ],
  };
  for (const [cause, requests] of Object.entries<any[]>(attempts)) {
    for (const [method, path, body] of requests) {
      const { status, json } = await asDeployer(method, path, body);
      expect([path, status, json.message]).toEqual([path, 403, expect.stringContaining(cause)]);
    }
  }
  expect((await agent.cli(['token', 'allow', 'shop', '--network', 'backend'])).stdout).toContain(
    'networks: backend',
  );
  expect((await asDeployer('PUT', `/v2/apps/${own.id}`, network)).status).toBe(200);
  expect((await asDeployer('PUT', `/v2/apps/${own.id}`, { network: '' })).status).toBe(200);
});

test('the history says who changed what, and holds no value', async () => {
  const git = { 'Fn-Git-Commit': 'abc1234def', 'Fn-Git-Clean': 'false' };
  const deploy = (keys: object, headers = {}) =>
    asDeployer(
      'PUT',
      '/v2/deploy/apps/shop/fns/web',
      { image: agent.probeImage(), ...keys },
      headers,
    );
  const { fn } = (await deploy({ config: { MODE: 'first-value' } }, git)).json;
  await asDeployer('PUT', `/v2/apps/${own.id}/secrets/KEY`, { value: 'second-value' });
  await deploy({ memory: 256 }, { 'Fn-Git-Commit': '1234567', 'Fn-Git-Clean': 'true' });
  await agent.ok('POST', `/v2/fns/${fn.id}/rollback`, {});
  const env = { HOTFN_TOKEN: tokens.deploy };
  expect(
    (await agent.cli(['run', 'shop', 'web', '--', 'echo', 'second-value'], { env })).code,
  ).toBe(0);

  const { json, text } = await send(tokens.read, 'GET', `/v2/apps/${own.id}/history?per_page=5`);
  expect(json.items).toMatchObject([
    { author: 'deploy', action: 'run', text: 'Ran in a new container: echo [redacted]' },
    { author: 'admin', action: 'rollback', revision: 3, git: { commit: 'abc1234def' } },
    { git: { clean: true }, text: 'Deployed revision 2; changed memory; removed the config MODE' },
    { author: 'deploy', text: 'Set the secret KEY' },
    { function: 'web', action: 'deploy', git: { commit: 'abc1234def', clean: false } },
  ]);
  expect(text).not.toContain('-value');
  const next = await agent.ok('GET', `/v2/apps/${own.id}/history?cursor=${json.next_cursor}`);
  expect(next.items.at(-1)).toMatchObject({ author: 'admin', text: 'Created the app' });
  expect((await agent.ok('GET', `/v2/fns/${fn.id}/revisions`)).items).toMatchObject([
    { author: 'admin', git: { commit: 'abc1234def' } },
    { author: 'deploy', git: { commit: '1234567' } },
    { author: 'deploy' },
  ]);
});

test('prune refuses a token that cannot see every app', async () => {
  const { code, stderr } = await agent.cli(['prune', '--dry-run'], {
    env: { HOTFN_TOKEN: tokens.deploy },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('needs the admin token')]);
});

test('the console works with a read token, and passes a refusal on', async () => {
  const env = { HOTFN_API_URL: agent.url, HOTFN_TOKEN: tokens.read };
  const [, base, key] = await new Daemon('node', [HOTFN, 'console', '--port', '0'], {
    env,
  }).waitFor(/(http:\S+)\/#key=(\S+)\s/);
  const ask = (path: string, body?: object) =>
    request(`${base}/api${path}`, { body, headers: { Authorization: `Bearer ${key}` } });
  expect((await ask('/v2/whoami')).json).toMatchObject({
    admin: false,
    app_name: 'shop',
    scopes: ['read'],
  });
  expect((await ask('/v2/apps')).json.items).toMatchObject([{ name: 'shop' }]);
  expect(await ask(`/v2/fns/${own.fn.id}/rollback`, {})).toMatchObject({
    status: 403,
    json: { message: expect.stringContaining('scope deploy') },
  });
});

test('a token stops working when it expires, or is revoked', async () => {
  const { stdout } = await agent.cli([
    'token',
    'create',
    'shop',
    '--scope',
    'read,call',
    '--expires',
    '90d',
  ]);
  const revoked = await create({ scopes: ['read', 'call'] });
  const statuses = async (token: string) => [
    (await send(token, 'GET', '/v2/status')).status,
    (await send(token, 'POST', `/invoke/${own.fn.id}`)).status,
  ];
  await agent.skip(89 * 86_400_000);
  await agent.ok('DELETE', `/v2/apps/${own.id}/tokens/${revoked.id}`);
  expect(await statuses(stdout.trim())).toEqual([200, 200]);
  expect(await statuses(revoked.token)).toEqual([401, 401]);
  await agent.skip(86_400_000);
  expect(await statuses(stdout.trim())).toEqual([401, 401]);
});
