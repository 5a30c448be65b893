import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually } from '../support/http';
import { HOTFN, run, tempDir } from '../support/processes';

const ADMIN = 'the-admin-token-of-this-test';
const bearer = (token: string) => ({ Authorization: `Bearer ${token}` });

let agent: TestAgent;
let guarded: TestFn;
let invokeToken: { id: string; token: string };
let operations: { method: string; path: string; kind: string }[];

beforeAll(async () => {
  agent = await startAgent({ token: ADMIN, args: ['--log-level', 'debug', '--spares', '0'] });
  guarded = await agent.fn({ private: true });
  invokeToken = await agent.ok('POST', `/v2/apps/${guarded.app_id}/tokens`, { name: 'ci' });
  const { paths } = await agent.ok('GET', '/openapi.json');
  operations = Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, { tags }]) => ({
      method: method.toUpperCase(),
      path,
      kind: tags[0],
    })),
  );
});

test('every management route needs the admin token', async () => {
  const open = operations.filter(({ kind }) => kind === 'operations').map(({ path }) => path);
  expect(open.sort()).toEqual(['/', '/healthz', '/readyz', '/v2/domains/check', '/version']);
  const statuses = await Promise.all(open.map(async (path) => (await agent.call(path)).status));
  // The check of a domain lacks its query.
  expect(statuses).toEqual([200, 200, 200, 400, 200]);

  const management = operations.filter(({ kind }) => kind === 'management');
  expect(management.length).toBeGreaterThan(40);
  for (const { method, path } of management) {
    const concrete = path.replace(/\{\w+\}/g, guarded.id);
    for (const spelling of [concrete, concrete.toUpperCase(), `${concrete}/`]) {
      // The id is a function's, so an app's token does not open even the route for an app's events.
      for (const headers of [{}, bearer('wrong'), bearer(invokeToken.token)]) {
        const { status } = await agent.call(spelling, { method, headers });
        expect([method, spelling, status]).toEqual([method, spelling, 401]);
      }
    }
  }
});

test('no ingress reaches a private function without a token', async () => {
  const definition = {
    ...{
      name: 'hello',
      pathname: 'functions/hello.js',
      format: { language: 'nodejs' },
      description: '',
    },
    ...{
      bg: { mode: 'info', value: '' },
      charge: 1,
      context: null,
      params: [],
      returns: { type: 'any', description: '' },
    },
  };
  const source = await agent.ok('POST', '/api/v1/functions', {
    name: 'src',
    runtime: 'nodejs20',
    handler: 'h',
    code: 'exports.h=()=>1',
  });
  await agent.ok('PUT', `/v2/fns/${source.id}`, { private: true });
  const service = await agent.fn({
    private: true,
    integration: 'faaslang',
    definitions: [definition],
  });
  const event = await agent.fn({ private: true, integration: 'event' });
  const other = await agent.ok('POST', `/v2/apps/${(await agent.app('other')).id}/tokens`);
  const forged = `hotfn_s_${guarded.app_id}.99999999999999.${'A'.repeat(43)}`;

  // HTTP events have a status of their own for this, on every route that sends one.
  const refusalOf = (path: string, fn: object): number => {
    if (fn === service) return 401;
    return path.startsWith('/f/') || (fn === event && /^\/[tr]\//.test(path)) ? 403 : 401;
  };
  const calls = operations.filter(({ kind }) => kind === 'calls');
  const prefixes = new Set(calls.map(({ path }) => path.split('/')[1]));
  expect([...prefixes].sort()).toEqual(['api', 'f', 'invoke', 'r', 's', 't']);

  for (const { method, path } of calls) {
    const fns = path.startsWith('/api/')
      ? [source]
      : path.startsWith('/s/')
        ? [service]
        : [guarded, event, service];
    for (const fn of fns) {
      const concrete = path
        .replace('{app}', 'test')
        .replace('{id}', fn.id)
        .replace('{name}', 'hello')
        .replace(/\{\w+\}/, fn.name);
      for (const headers of [
        { 'Fn-Invoke-Type': 'detached' },
        bearer(other.token),
        bearer(forged),
      ]) {
        const { status } = await agent.call(concrete, { method, headers });
        expect([method, concrete, status]).toEqual([method, concrete, refusalOf(path, fn)]);
      }
    }
  }
  expect(await agent.containers()).toEqual([]);
});

test('a token of ours opens a private function and is never shown to it', async () => {
  for (const token of [ADMIN, invokeToken.token]) {
    const { status, text } = await guarded.call({ headers: bearer(token) });
    expect([status, text.includes(token)]).toEqual([200, false]);
  }
  const open = await agent.fn();
  const { status, text } = await open.call({ headers: bearer(ADMIN) });
  expect([status, text.includes(ADMIN)]).toEqual([200, false]);
  expect((await open.call({ headers: bearer('its-own') })).json.headers.authorization).toEqual([
    'Bearer its-own',
  ]);
});

test('an invoke token can be listed without its value, and revoked', async () => {
  const path = `/v2/apps/${guarded.app_id}/tokens`;
  const { id, token, created_at } = await agent.ok('POST', path, { name: 'brief' });
  expect((await agent.ok('GET', path)).items).toContainEqual({ id, name: 'brief', created_at });
  await agent.ok('DELETE', `${path}/${id}`);
  expect((await guarded.call({ headers: bearer(token) })).status).toBe(401);
});

test('a service account’s token calls its own app’s private functions, and nothing else', async () => {
  const { token } = (await (await agent.fn({ service_account: true })).call()).json;
  const foreign = await agent.fn({ private: true }, 'other');
  expect((await guarded.call({ headers: bearer(token) })).status).toBe(200);
  expect((await foreign.call({ headers: bearer(token) })).status).toBe(401);
  expect((await agent.call('/v2/apps', { headers: bearer(token) })).status).toBe(401);
});

test('a secret reaches its function, and no log, record, error or file', async () => {
  const value = 'correct-horse-battery';
  const path = `/v2/apps/${guarded.app_id}/secrets`;
  expect((await agent.api('PUT', `/v2/fns/${guarded.id}`, { secrets: ['API_KEY'] })).status).toBe(
    400,
  );
  const seen = [await agent.ok('PUT', `${path}/API_KEY`, { value }), await agent.ok('GET', path)];
  const fn = await agent.fn({ secrets: ['API_KEY'], service_account: true });
  expect((await fn.call()).json.env.API_KEY).toBe(value);
  expect((await agent.api('DELETE', `${path}/API_KEY`)).status).toBe(409);

  seen.push((await fn.do('leak')).text);
  // An event passes none of the caller's headers on, and its caller is told what was thrown.
  const leaky = await agent.fn({ secrets: ['API_KEY'], config: { DO: 'leak' } });
  const thrown = await agent.call(`/f/${leaky.id}`);
  expect([thrown.status, thrown.json.errorMessage]).toEqual([502, 'refused [redacted]']);
  seen.push(thrown.text, thrown.rawHeaders);
  seen.push(await agent.finished(await fn.detach('', { 'X-Do': 'leak', ...bearer(ADMIN) })));
  seen.push(await agent.finished(await fn.detach('', bearer(invokeToken.token))));
  const printer = await agent.fn({ format: 'json', config: { PROBE: 'rogue' } });
  const junk = await printer.call({ body: `verbatim ${'x'.repeat(190)}${value}` });
  expect(junk.text).not.toContain('xxx');
  expect(
    (await agent.ok('GET', `/v2/fns/${printer.id}/calls/${junk.json.call_id}/log`)).log,
  ).toContain('x[redacted]"');
  const broken = { image: fn.image, secrets: ['API_KEY'], config: { START: 'exit' } };
  seen.push((await agent.api('PUT', '/v2/deploy/apps/test/fns/broken', broken)).text);
  seen.push(
    await eventually(async () => {
      const logs = await agent.ok('GET', `/v2/fns/${fn.id}/logs`);
      expect(
        logs.items.filter(({ line }) => line === 'key=[redacted] token=[redacted]'),
      ).toHaveLength(2);
      return logs;
    }),
  );
  seen.push(
    await agent.ok('GET', `/v2/fns/${fn.id}/calls`),
    await agent.ok('GET', `/v2/fns/${fn.id}`),
    agent.log,
  );
  const { dataDir } = agent.options;
  for (const file of readdirSync(dataDir).filter((name) => name.startsWith('hotfn.db'))) {
    seen.push(readFileSync(join(dataDir, file), 'latin1'));
  }
  const everything = JSON.stringify(seen);
  for (const hidden of [value, ADMIN, invokeToken.token, 'hotfn_s_'])
    expect([hidden, everything.includes(hidden)]).toEqual([hidden, false]);

  // A chain's request is stored as it came, since it has yet to run, but is shown redacted.
  const receiver = await agent.fn({ config: { DO: 'echo' } });
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { on_success: receiver.name });
  await fn.detach('', { 'X-Do': 'secret' });
  const chained = await eventually(async () =>
    agent.finished((await agent.ok('GET', `/v2/fns/${receiver.id}/calls`)).items[0].id),
  );
  expect([chained.input.output, chained.output.output]).toEqual(['[redacted]', '[redacted]']);

  await agent.ok('PUT', `${path}/API_KEY`, { value: 'rotated' });
  expect((await fn.call()).json.env.API_KEY).toBe('rotated');
});

describe('without a token', () => {
  test('the agent refuses to listen off loopback', async () => {
    const { code, stderr } = await run('node', [
      HOTFN,
      'start',
      '--host',
      '0.0.0.0',
      '--data-dir',
      tempDir(),
    ]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('needs --token')]);
  });

  test('management refuses what a web page or a proxy would send', async () => {
    const open = await startAgent();
    expect((await open.call('/v2/apps')).status).toBe(200);
    for (const name of ['Origin', 'Forwarded', 'X-Forwarded-For', 'X-Real-Ip', 'Host']) {
      expect([
        name,
        (await open.call('/v2/apps', { headers: { [name]: 'example.com' } })).status,
      ]).toEqual([name, 403]);
    }
  });
});
