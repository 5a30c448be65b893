// `format: port`, with real packages and images that have no line of hotfn in them.
import { once } from 'node:events';
import { cpSync, existsSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { WebSocket } from 'ws';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { deployFolder, installPackage, writeFolder } from '../support/deploy-folder';
import { eventually, sleep } from '../support/http';
import { startNginx } from '../support/nginx';
import { output, startProxy } from '../support/processes';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ args: ['--drain-timeout', '2'] })));

function folder(name: string, keys: object, files: object) {
  const triggers = [{ name, type: 'http', source: `/${name}/*` }];
  return writeFolder({ 'func.yml': { name, format: 'port', triggers, ...keys }, ...files });
}

function deployNode(
  name: string,
  packages: string[],
  code: string,
  keys = {},
  start = 'node index.js',
) {
  const files = { 'index.js': code, 'package.json': { main: 'index.js', scripts: { start } } };
  const dir = folder(name, { runtime: 'node', ...keys }, files);
  for (const one of packages) installPackage(one, dir);
  return deployFolder(agent, name, dir);
}

test('Express keeps a login in a cookie session', async () => {
  await deployNode(
    'express',
    ['express', 'cookie-session'],
    `
    const app = require('express')().use(require('cookie-session')({ secret: 's' }));
    app.post('/login', (req, res) => ((req.session.user = 'ada'), res.redirect('/me')));
    app.get('/me', (req, res) => res.json({ user: req.session.user, env: process.env.NODE_ENV }));
    app.listen(process.env.PORT);`,
  );
  const { headers } = await agent.call('/t/test/express/login', { method: 'POST' });
  const Cookie = headers['set-cookie'].map((cookie) => cookie.split(';')[0]).join('; ');
  expect((await agent.call(headers.location, { headers: { Cookie } })).json).toEqual({
    user: 'ada',
    env: 'production',
  });
});

test('Fastify, which binds localhost, answers with no network', async () => {
  await deployNode(
    'fastify',
    ['fastify'],
    `
    const app = require('fastify')();
    app.post('/items/:id', async ({ params, body }) => ({ ...params, ...body }));
    app.listen({ port: process.env.PORT });`,
  );
  expect((await agent.call('/t/test/fastify/items/7', { body: { n: 1 } })).json).toEqual({
    id: '7',
    n: 1,
  });
});

test('a function on the Functions Framework', async () => {
  const framework = '@google-cloud/functions-framework';
  const code = `require('${framework}').http('hello', (req, res) => res.send('Hello ' + req.body.name));`;
  await deployNode(
    'gcf',
    [framework],
    code,
    {},
    `node node_modules/${framework}/build/src/main.js --target=hello`,
  );
  expect((await agent.call('/t/test/gcf', { body: { name: 'Ada' } })).text).toBe('Hello Ada');
});

test('an image of FastAPI on uvicorn', async () => {
  const dir = folder(
    'fastapi',
    {},
    {
      Dockerfile: `FROM hotfn/python\nCOPY . /app\nWORKDIR /app\nCMD exec python3 -m uvicorn main:app --port $PORT`,
      'main.py': `from fastapi import FastAPI\napp = FastAPI()\n@app.get("/items/{id}")\ndef item(id: int):\n    return {"id": id}\n`,
    },
  );
  const packages =
    'fastapi starlette pydantic anyio sniffio idna uvicorn asgiref click h11 typing_extensions.py';
  for (const name of packages.split(' ')) {
    cpSync(join('/usr/lib/python3/dist-packages', name), join(dir, name), {
      recursive: true,
      dereference: true,
    });
  }
  await deployFolder(agent, 'fastapi', dir);
  const { status, headers } = await agent.call('/t/test/fastapi/items/7/');
  expect([status, headers.location]).toEqual([307, `${agent.url}/t/test/fastapi/items/7`]);
  expect((await agent.call('/t/test/fastapi/items/7')).json).toEqual({ id: 7 });
  expect((await agent.call('/t/test/fastapi/items/seven')).status).toBe(422);
});

test('an image of Debian’s nginx, with its own configuration', async () => {
  const keys = { port: 80, user: '33', writable: ['/run', '/var/log/nginx'] };
  const dir = folder('nginx', keys, {
    Dockerfile:
      'FROM hotfn/node\nCOPY root/ /\nVOLUME /var/lib/nginx\nCMD ["/usr/sbin/nginx", "-g", "daemon off;"]',
    'root/var/www/html/docs/index.html': 'the docs',
  });
  const libraries = (await output('ldd', ['/usr/sbin/nginx'])).match(/\/\S+(?= \(0x)/g);
  const settings = ['nginx.conf', 'mime.types', 'sites-enabled/default'].map(
    (name) => `/etc/nginx/${name}`,
  );
  for (const path of ['/usr/sbin/nginx', ...settings, ...libraries].filter(existsSync)) {
    cpSync(realpathSync(path), join(dir, 'root', path));
  }
  await deployFolder(agent, 'nginx', dir);
  const { headers } = await agent.call('/t/test/nginx/docs');
  expect(headers.location).toBe(`${agent.url}/t/test/nginx/docs/`);
  expect((await agent.call('/t/test/nginx/docs/')).text).toBe('the docs');
});

describe('a WebSocket on ws', () => {
  let fn;
  beforeAll(async () => {
    const code = `
      const server = new (require('ws').WebSocketServer)({ port: process.env.PORT, path: '/chat' });
      server.on('connection', (socket) => {
        socket.send('welcome');
        socket.on('message', (data) => (String(data) === 'bye' ? socket.close(4000) : socket.send(data)));
      });`;
    fn = await deployNode('ws', ['ws'], code, { timeout: 1, idle_timeout: 1 });
  });

  async function open(base = agent.url) {
    const socket = new WebSocket(`${base.replace('http', 'ws')}/t/test/ws/chat`);
    const [[response], [first]] = await Promise.all([
      once(socket, 'upgrade'),
      once(socket, 'message'),
    ]);
    expect(String(first)).toBe('welcome');
    const echo = async (data) => (socket.send(data), (await once(socket, 'message'))[0]);
    return { socket, echo, callId: response.headers['fn-call-id'] };
  }

  test('is one call, which outlasts both timeouts', async () => {
    const { socket, echo, callId } = await open();
    await sleep(2000);
    expect(String(await echo('still here'))).toBe('still here');
    expect(await agent.metric('hotfn_running_calls', 'fn="ws"')).toBe(1);
    socket.close();
    await eventually(async () =>
      expect(await agent.finished(callId)).toMatchObject({ status: 'success', status_code: 101 }),
    );
  });

  test('passes the proxy and nginx, with large messages and its close code', async () => {
    const site = readFileSync(join(ROOT, 'docs/nginx.conf'), 'utf8').replace(
      '127.0.0.1:8080',
      new URL(agent.url).host,
    );
    const nginx = await startNginx((address) => site.replace('listen 80', `listen ${address}`));
    for (const base of [await startProxy('--agents', agent.url), nginx]) {
      const { socket, echo } = await open(base);
      const data = Buffer.alloc(10 << 20, 'ab');
      expect((await echo(data)).equals(data)).toBe(true);
      socket.send('bye');
      expect((await once(socket, 'close'))[0]).toBe(4000);
    }
  });

  test('is refused as its server refuses it', async () => {
    const socket = new WebSocket(`${agent.url.replace('http', 'ws')}/t/test/ws/other`);
    expect((await once(socket, 'error'))[0].message).toBe('Unexpected server response: 400');
  });

  test('is closed when a drain runs out: a replaced revision’s, or the agent’s', async () => {
    const old = await open();
    const closed = once(old.socket, 'close');
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { CHANGED: 'yes' } });
    expect(String(await old.echo('not yet'))).toBe('not yet');
    await closed;
    const { socket } = await open();
    expect((await Promise.all([agent.stop(), once(socket, 'close')]))[0]).toBe(0);
    expect(await agent.containers()).toEqual([]);
  });
});
