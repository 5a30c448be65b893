import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { eventually } from '../support/http';
import { atEnd, Daemon, freePort, HOTFN, tempDir } from '../support/processes';

// Fn's management API. Where no comment says otherwise, a Fn 0.3.753 server answers alike.

let agent: TestAgent;
let ids: Record<string, string>;

beforeAll(async () => {
  agent = await startAgent();
  const [fn, foreign] = [await agent.fn({ name: 'f' }), await agent.fn({}, 'foreign')];
  const [trigger] = (await agent.ok('GET', `/v2/triggers?app_id=${fn.app_id}`)).items;
  ids = { APP: fn.app_id, FN: fn.id, FOREIGN: foreign.id, TRIGGER: trigger.id };
});

const fn = { app_id: 'APP', name: 'new', image: 'image:1' };
const trigger = { app_id: 'APP', fn_id: 'FN', name: 'new', type: 'http', source: '/new' };

test.each(
  [
    ['POST /v2/apps', '{', 400, 'not valid JSON'],
    ['POST /v2/apps', [], 400, 'expected object'],
    ['POST /v2/apps', {}, 400, 'name: is required'],
    ['POST /v2/apps', { name: 'a b' }, 400, 'name: may hold only'],
    ['POST /v2/apps', { name: 'a'.repeat(256) }, 400, 'name: must be at most 255 characters'],
    ['POST /v2/fns', { ...fn, retries: 21 }, 400, 'retries: must be at most 20'],
    ['POST /v2/apps', { name: 'a', id: '1' }, 400, 'id: is set by the server'],
    ['POST /v2/apps', { name: 'a', config: { n: 1 } }, 400, 'config.n: '],
    ['POST /v2/apps', { name: 'a', syslog_url: 'http://x' }, 400, 'syslog_url: '],
    ['POST /v2/apps', { name: 'a', annotations: { 'a b': 1 } }, 400, 'ASCII without spaces'],
    ['POST /v2/apps', { name: 'a', annotations: { a: '' } }, 400, 'no empty value'],
    ['POST /v2/apps', { name: 'a', annotations: { a: 'x'.repeat(600) } }, 400, '512 bytes'],
    ['POST /v2/apps', { name: 'test' }, 409, 'App already exists'],
    ['PUT /v2/apps/APP', { name: 'renamed' }, 409, 'cannot be changed'],
    ['PUT /v2/apps/APP', { id: 'another' }, 400, 'differs'],
    ['PUT /v2/apps/none', {}, 404, 'App not found'],
    ['PATCH /v2/apps', {}, 405, 'not allowed'],
    ['GET /v2/nothing', undefined, 404, 'Path not found'],
    ['GET /v2/fns', undefined, 400, 'app_id: is required'],
    ['POST /v2/fns', { ...fn, image: '' }, 400, 'image: is required'],
    ['POST /v2/fns', { ...fn, name: 'a/b' }, 400, 'name: '],
    ['POST /v2/fns', { ...fn, app_id: 'none' }, 404, 'App not found'],
    ['POST /v2/fns', { ...fn, memory: 8193 }, 400, 'memory: must be at most 8192'],
    ['POST /v2/fns', { ...fn, timeout: 301 }, 400, 'timeout: must be at most 300'],
    ['POST /v2/fns', { ...fn, idle_timeout: 3601 }, 400, 'idle_timeout: must be at most 3600'],
    ['POST /v2/fns', { ...fn, name: 'f' }, 409, 'already exists'],
    ['GET /v2/triggers', undefined, 400, 'app_id: is required'],
    ['POST /v2/triggers', { ...trigger, type: 'smoke' }, 400, 'type: must be one of http, cron'],
    ['POST /v2/triggers', { ...trigger, source: 'new' }, 400, 'must start with /'],
    ['POST /v2/triggers', { ...trigger, fn_id: 'none' }, 404, 'Fn not found'],
    ['POST /v2/triggers', { ...trigger, fn_id: 'FOREIGN' }, 400, 'another app'],
    ['POST /v2/triggers', { ...trigger, name: 'main' }, 409, 'already exists'],
    ['POST /v2/triggers', { ...trigger, source: '/f' }, 409, 'is taken'],
    ['PUT /v2/triggers/TRIGGER', { source: 'bare' }, 400, 'must start with /'],
    // Ours alone.
    ['POST /v2/fns', { ...fn, min_instances: 2, max_instances: 1 }, 400, 'min_instances: '],
    ['GET /v2/apps/%zz', undefined, 400, 'decode'],
    ['GET /v2/apps?cursor=!', undefined, 400, 'cursor: '],
    ['POST /v2/apps', 'x'.repeat(9 << 20), 413, 'limit of 8 MB'],
  ].map(([route, body, status, cause]) => ({ route, body, status, cause })),
)('$route is a $status: $cause', async ({ route, body, status, cause }) => {
  const fill = (text?: string) =>
    text?.replace(/\b(APP|FN|FOREIGN|TRIGGER)\b/g, (name) => ids[name]);
  const [method, path] = fill(route).split(' ');
  const answer = await agent.api(
    method,
    path,
    typeof body === 'string' ? body : fill(JSON.stringify(body)),
  );
  expect([answer.status, answer.json.message]).toEqual([status, expect.stringContaining(cause)]);
});

test('a function has Fn’s defaults and endpoint, and needs no image yet', async () => {
  const made = await agent.ok('POST', '/v2/fns', {
    app_id: ids.APP,
    name: 'lazy',
    image: 'not/yet:1',
    memory: 0,
    timeout: null,
  });
  expect(made).toMatchObject({
    memory: 128,
    timeout: 30,
    idle_timeout: 30,
    config: {},
    image: 'not/yet:1',
  });
  expect(made.annotations).toEqual({
    'fnproject.io/fn/invokeEndpoint': `${agent.url}/invoke/${made.id}`,
  });
  expect(await agent.ok('PUT', `/v2/fns/${made.id}`, made)).toEqual({
    ...made,
    updated_at: expect.any(String),
  });
});

test('an update merges, and there an empty value removes its key', async () => {
  const { id } = await agent.ok('POST', '/v2/apps', {
    name: 'é',
    config: { a: '1', b: '2', empty: '' },
    annotations: { x: 1, y: [2] },
  });
  const updated = await agent.ok('PUT', `/v2/apps/${id}`, {
    config: { a: '', c: '3' },
    annotations: { x: '' },
  });
  expect([updated.config, updated.annotations]).toEqual([
    { b: '2', c: '3', empty: '' },
    { y: [2] },
  ]);
});

test('lists are by name, 30 a page and 100 at most, and a deleted app takes all with it', async () => {
  const app_id = (await agent.app('many')).id;
  const names = Array.from({ length: 105 }, (_, n) => `f${n}`);
  const [first] = await Promise.all(
    names.map((name) => agent.ok('POST', '/v2/fns', { app_id, name, image: agent.probeImage() })),
  );
  const list = (query: string) => agent.ok('GET', `/v2/fns?app_id=${app_id}&${query}`);
  const page = await list('per_page=999');
  const rest = await list(`cursor=${page.next_cursor}`);
  expect([page.items.length, (await list('per_page=x')).items.length, rest.next_cursor]).toEqual([
    100,
    30,
    undefined,
  ]);
  expect([...page.items, ...rest.items].map(({ name }) => name)).toEqual(names.sort());
  expect((await list('name=f7')).items).toMatchObject([{ name: 'f7' }]);

  const made = await agent.ok('POST', '/v2/triggers', { ...trigger, app_id, fn_id: first.id });
  expect((await agent.api('DELETE', `/v2/apps/${app_id}`)).status).toBe(204);
  for (const path of [
    `/v2/apps/${app_id}`,
    `/v2/fns/${first.id}`,
    `/v2/triggers/${made.id}`,
    '/t/many/new',
  ]) {
    expect((await agent.api('GET', path)).status).toBe(404);
  }
});

test.each(['tcp', 'udp'])('output goes to a %s syslog_url', async (scheme) => {
  let received = '';
  const take = (data: Buffer) => (received += data);
  const server =
    scheme === 'tcp'
      ? createServer((socket) => socket.on('data', take).unref()).listen(0, '127.0.0.1')
      : createSocket('udp4', take).bind(0, '127.0.0.1');
  atEnd(() => server.close());
  await once(server, 'listening');
  const logger = await agent.fn({}, scheme);
  await agent.ok('PUT', `/v2/apps/${logger.app_id}`, {
    syslog_url: `${scheme}://127.0.0.1:${server.address().port}`,
  });
  const id = (await logger.do('log', 'hi')).headers['fn-call-id'];
  await eventually(() =>
    expect(received).toMatch(
      RegExp(`<11>1 \\S+ \\S+ app_id=${logger.app_id},fn_id=${logger.id} - ${id} - err hi`),
    ),
  );
});

test('the OpenAPI document has the rules that are enforced', async () => {
  const { paths } = await agent.ok('GET', '/openapi.json');
  const { schema } = paths['/v2/fns'].post.requestBody.content['application/json'];
  expect(schema).toMatchObject({
    required: ['name', 'app_id'],
    properties: { retries: { maximum: 20 }, format: { enum: expect.arrayContaining(['json']) } },
  });
  expect(paths['/v2/triggers'].get.parameters.filter(({ required }) => required)).toMatchObject([
    { name: 'app_id' },
  ]);
});

test('Fn’s variables and ours stand in for flags', async () => {
  const [port, folder] = [await freePort(), tempDir()];
  const env = {
    FN_PORT: `${port}`,
    FN_DB_URL: `sqlite3://${folder}/fn.db`,
    HOTFN_DATA_DIR: folder,
    HOTFN_LOG_FORMAT: 'json',
  };
  const [line] = await new Daemon('node', [HOTFN, 'start'], { env }).waitFor(/^.*listening.*\n/m);
  expect([JSON.parse(line).message, existsSync(join(folder, 'fn.db'))]).toEqual([
    `hotfn is listening on http://127.0.0.1:${port}`,
    true,
  ]);
});

test('headers over the limit, and a request that is not HTTP, are told so', async () => {
  const large = await agent.call('/t/test/f', { headers: { 'X-Big': 'x'.repeat(65_600) } });
  expect([large.status, large.json.message]).toEqual([431, expect.stringContaining('64 KB')]);
  const socket = connect(Number(new URL(agent.url).port), '127.0.0.1').end('hello\r\n\r\n');
  expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 400[^]*not valid HTTP/);
});
