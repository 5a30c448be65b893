// The shipped Caddyfile, in real Caddy, with certificates from pebble.
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { get, request as post } from 'node:https';
import { json } from 'node:stream/consumers';
import { WebSocket } from 'ws';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { startCaddy } from '../support/caddy';
import { deployFolder, installPackage, writeFolder } from '../support/deploy-folder';
import { request } from '../support/http';

const token = 'admin-token';
const host = 'api.shop.example';
let agent: TestAgent;
let caddy: Awaited<ReturnType<typeof startCaddy>>;

/** What a client does for which `name` resolves to this machine, and which trusts only pebble. */
const as = (name: string, headers = {}) => ({
  servername: name,
  ca: caddy.pebble.root,
  agent: false,
  headers: { Host: name, ...headers },
});
const open = async (name: string, path: string, headers = {}): Promise<IncomingMessage> =>
  (await once(get(`https://127.0.0.1:${caddy.port}${path}`, as(name, headers)), 'response'))[0];
const triggerOn = (host: string) => [{ name: 'site', type: 'http', host, source: '/*' }];

beforeAll(async () => {
  const args = ['--trusted-proxies', '127.0.0.1', '--expose', 'triggers', '--drain-timeout', '1'];
  agent = await startAgent({ token, args });
  await agent.app();
  caddy = await startCaddy(agent.url);
});

afterEach(() => expect(caddy.outsideRequests).toEqual([]));

test('a domain gets a certificate once it is deployed, and not before', async () => {
  await expect(open(host, '/me')).rejects.toThrow(/alert/);
  expect(caddy.pebble.daemon.log).not.toContain('POST');

  const keys = { image: PROBE_IMAGE, format: 'port', config: { PROBE: 'server' } };
  await agent.ok('PUT', '/v2/deploy/apps/test/fns/api', { ...keys, triggers: triggerOn(host) });
  const forged = { 'X-Forwarded-For': '192.0.2.1', 'X-Forwarded-Prefix': '/x' };
  const { url, headers } = (await json(await open(host, '/me', forged))) as any;
  expect(url).toBe('/me');
  expect(headers).toMatchObject({
    'x-forwarded-for': '127.0.0.1',
    'x-forwarded-proto': 'https',
    'x-forwarded-host': host,
  });
  expect(Object.keys(headers).filter((name) => /prefix|fn-routes/.test(name))).toEqual([]);
  await expect(open('www.shop.example', '/')).rejects.toThrow(/alert/);
});

test('plain HTTP is redirected', async () => {
  const answer = await request(`http://127.0.0.1:${caddy.httpPort}/me`, {
    headers: { Host: host },
  });
  expect(answer.status).toBe(308);
  expect(answer.headers.location).toMatch(/^https:\/\/api\.shop\.example(:\d+)?\/me$/);
});

test('another Host on the same connection reaches no management and no direct route', async () => {
  const headers = { Host: 'localhost', Authorization: `Bearer ${token}` };
  for (const path of ['/v2/apps', '/metrics', '/f/test/api'])
    expect([path, (await open(host, path, headers)).resume().statusCode]).toEqual([path, 404]);
});

test('a response streams', async () => {
  const events = await open(host, '/events');
  for (const data of ['one', 'two']) {
    const arrival = once(events, 'data');
    (await open(host, `/emit?data=${data}`)).resume();
    expect(String(await arrival)).toBe(`data: ${data}\n\n`);
  }
  events.destroy();
});

test('a WebSocket passes, on a name that a wildcard covers', async () => {
  const dir = writeFolder({
    'func.yml': {
      ...{ name: 'chat', runtime: 'node', format: 'port' },
      triggers: triggerOn('*.chat.example'),
    },
    'package.json': { scripts: { start: 'node server.js' } },
    'server.js': `new (require('ws').WebSocketServer)({ port: process.env.PORT })
      .on('connection', (socket) => socket.on('message', (data) => socket.send(data)));`,
  });
  installPackage('ws', dir);
  await deployFolder(agent, 'chat', dir);
  const socket = new WebSocket(`wss://127.0.0.1:${caddy.port}/`, as('ada.chat.example'));
  await once(socket, 'open');
  socket.send('hello');
  expect(String((await once(socket, 'message'))[0])).toBe('hello');
  socket.terminate();
});

test('a token that may emit sends events through a domain', async () => {
  const { id } = await agent.app();
  const emitter = await agent.ok('POST', `/v2/apps/${id}/tokens`, { scopes: ['emit'] });
  const options = { ...as(host, { Authorization: `Bearer ${emitter.token}` }), method: 'POST' };
  const sent = post(`https://127.0.0.1:${caddy.port}/v2/apps/test/events`, options);
  const [answer] = await once(sent.end('{"type":"a","source":"b","id":"c"}'), 'response');
  expect([answer.statusCode, await json(answer)]).toEqual([
    202,
    { events: [{ id: 'c', call_ids: [] }] },
  ]);
});
