// What a server sees of unusual requests, and what its unusual replies and slow clients do to it.
import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { startAgent, type TestAgent } from '../support/agent';
import { eventually, request, sleep } from '../support/http';
import { startProxy } from '../support/processes';

let agent: TestAgent;
let proxy: string;

async function deploy(name: string, keys = {}, triggers = [], on = agent) {
  await on.app();
  const { fn } = await on.ok('PUT', `/v2/deploy/apps/test/fns/${name}`, {
    image: on.probeImage(),
    format: 'port',
    config: { PROBE: 'server' },
    triggers: [{ name, type: 'http', source: `/${name}/*` }, ...triggers],
    ...keys,
  });
  return { id: fn.id, url: `${on.url}/t/test/${name}` };
}

const answering = (url: string, reply: string) => `${url}/raw?text=${encodeURIComponent(reply)}`;
const baseOf = (how: string) => (how === 'directly' ? agent.url : proxy);
const WAYS = ['directly', 'through the proxy'];

function open(base: string) {
  const { hostname, port } = new URL(base);
  return connect(Number(port), hostname);
}

async function sendRaw(base: string, lines: string[], body = '') {
  const socket = open(base);
  socket.write([...lines, 'Connection: close', '', body].join('\r\n'));
  const [head, rest] = (await text(socket)).split('\r\n\r\n');
  return { status: Number(head.split(' ')[1]), json: JSON.parse(/\{.*\}/.exec(rest)[0]) };
}

/** Begins a download, and stops reading once it has its first bytes. */
async function stall(url: string) {
  const socket = open(url).on('error', () => {});
  socket.write(`GET ${new URL(url).pathname}/download HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  await once(socket, 'readable');
  return socket;
}

beforeAll(async () => {
  agent = await startAgent({ defaultNetwork: true });
  await deploy('web');
  proxy = await startProxy('--agents', agent.url);
});

test('a path with a limit of its own reaches the server whole, and every spelling shares the limit', async () => {
  const login = { name: 'login', type: 'http', source: '/shop/login', rate_limit: '2/hour' };
  const { url } = await deploy('shop', {}, [login]);
  const { json } = await request(`${url}/login?next=/`);
  expect([json.url, json.headers['x-forwarded-prefix']]).toEqual(['/login?next=/', '/t/test/shop']);
  expect((await request(`${url}/LOGIN`)).json.url).toBe('/LOGIN');
  for (const path of ['/login', '/login/', '/LOGIN', '//login', '/./login', '/../login'])
    expect([path, (await request(url + path)).status]).toEqual([path, 429]);
  expect((await request(`${url}/logins`)).status).toBe(200);
});

test.each(WAYS)('a client cannot pose as the proxy in front of the server, %s', async (how) => {
  const forged = ['X-Forwarded-Ssl', 'X-Forwarded-Scheme', 'X_Forwarded_For', 'Client-IP'];
  forged.push('SCRIPT_NAME', 'X-Forwarded-Protocol', 'X_Real_IP', 'Fn_Call_Id');
  const headers = [...forged.flatMap((name) => [name, 'forged']), 'X_Own', 'kept'];
  const { json } = await request(`${baseOf(how)}/t/test/web`, { headers });
  expect(Object.keys(json.headers).filter((name) => json.headers[name] === 'forged')).toEqual([]);
  expect(json.headers.x_own).toBe('kept');
});

test('a server has the variables of Cloud Run, unless its config sets them', async () => {
  const { url } = await deploy('named', { config: { PROBE: 'server', K_CONFIGURATION: 'own' } });
  expect((await request(url)).json.env).toMatchObject({
    K_SERVICE: 'named',
    K_REVISION: 'named-00001',
    K_CONFIGURATION: 'own',
  });
});

describe.each(WAYS)('%s', (how) => {
  test('a request that HTTP forbids is refused, and an absolute URL is served', async () => {
    const base = baseOf(how);
    const line = 'POST /t/test/web HTTP/1.1';
    expect(await sendRaw(base, [line, 'Host: a', 'Host: b'])).toMatchObject({
      status: 400,
      json: { message: expect.stringContaining('more than one Host') },
    });
    const coded = [line, 'Host: a', 'Transfer-Encoding: gzip, chunked'];
    expect((await sendRaw(base, coded, '0\r\n\r\n')).status).toBe(501);
    const absolute = ['GET http://shop.example/t/test/web/a?b HTTP/1.1', 'Host: ignored'];
    expect((await sendRaw(base, absolute)).json).toMatchObject({
      url: '/a?b',
      headers: { host: 'shop.example' },
    });
  });

  test('the head of a streamed reply comes before its first byte', async () => {
    const url = `${baseOf(how)}/t/test/web/events?type=application/x-ndjson`;
    const [response] = await once(get(url), 'response');
    expect(response.headers['content-type']).toBe('application/x-ndjson');
    response.destroy();
  });

  test('an odd status and the Upgrade of a 426 are passed on, and a malformed reply fails only its call', async () => {
    const url = `${baseOf(how)}/t/test/web`;
    const { instance } = (await request(url)).json;
    const reply = (head: string) =>
      request(answering(url, `${head}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`));
    expect((await reply('HTTP/1.1 799 Odd')).status).toBe(799);
    const refusal = await reply('HTTP/1.1 426 Upgrade Required\r\nUpgrade: websocket');
    expect([refusal.status, refusal.headers.upgrade]).toEqual([426, 'websocket']);
    expect((await reply('HTTP/1.1 42 Short')).json.code).toBe('bad_response');
    expect((await request(url)).json.instance).toBe(instance);
  });
});

test.each(['docker', 'process'] as const)(
  'an answer that comes before the upload has been read arrives, on the %s driver',
  async (driver) => {
    const on = driver === 'docker' ? agent : await startAgent({ driver });
    const { url } = await deploy('early', {}, [], on);
    const refusal = 'HTTP/1.1 413 Too Large\r\nConnection: close\r\nContent-Length: 2\r\n\r\nno';
    const body = Buffer.alloc(8 << 20);
    const answers = [];
    for (let n = 0; n < 20; n++) {
      const answer = await request(answering(url, refusal), { body });
      answers.push(`${answer.status} ${answer.text}`);
    }
    expect(answers).toEqual(Array(20).fill('413 no'));
  },
);

describe('at a request’s timeout', () => {
  let slow: { id: string; url: string };
  beforeAll(async () => void (slow = await deploy('slow', { timeout: 2 })));

  test('a server that still answers is kept', async () => {
    const { instance } = (await request(slow.url)).json;
    const [socket, hung] = await Promise.all([stall(slow.url), request(`${slow.url}/hang`)]);
    expect([hung.status, hung.json.code]).toEqual([504, 'timeout']);
    await eventually(
      async () => expect((await request(slow.url)).json).toMatchObject({ instance, closed: 2 }),
      10_000,
    );
    socket.destroy();
  });

  test('a server that has stopped answering is replaced', async () => {
    const { instance } = (await request(slow.url)).json;
    expect((await request(`${slow.url}/spin`)).status).toBe(504);
    const next = await eventually(async () => {
      const { status, json } = await request(slow.url);
      expect(status).toBe(200);
      return json.instance;
    });
    expect(next).not.toBe(instance);
    const { items } = await agent.ok('GET', `/v2/fns/${slow.id}/logs`);
    expect(JSON.stringify(items)).toContain('has stopped answering');
  });
});

test('a thousand clients that have stopped reading fit in the relay', async () => {
  const keys = { concurrency: 1000, max_instances: 1, memory: 4096, timeout: 100 };
  const { url } = await deploy('crowded', keys);
  const { instance } = (await request(url)).json;
  const sockets = await Promise.all(Array.from({ length: 999 }, () => stall(url)));
  const heads = new Set(sockets.map((socket) => String(socket.read(12))));
  // Every buffer on the way is full once the server can write no more.
  let [before, last] = [undefined, await request(url)];
  while (last.json.written !== before?.json.written)
    [before, last] = [last, await sleep(300).then(() => request(url))];
  for (const socket of sockets) socket.destroy();
  expect([...heads, last.json.instance]).toEqual(['HTTP/1.1 200', instance]);
});
