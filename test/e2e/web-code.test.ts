// Code as people have it: fetch handlers, TypeScript, and servers with a start script.
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { copyExample, deployFolder, installPackage, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { output, tempDir } from '../support/processes';

const HONO = `import { once } from 'node:events';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { fail, Status } from '@/status';

const seen: string[] = [];
const app = new Hono();
app.get('/me', (c) => {
  setCookie(c, 'a', '1');
  setCookie(c, 'b', '2');
  const { cookie, authorization } = c.req.header();
  return c.json([c.req.query('q'), cookie, authorization, process.env.NODE_ENV], Status.BadGateway);
});
app.get('/away', (c) => c.redirect('/me'));
app.get('/sized', (c) => c.body('four', 200, { 'Content-Length': '4' }));
app.get('/fail', fail);
app.get('/gzip', () => new Response(gzipSync('hello'), { headers: { 'Content-Encoding': 'gzip' } }));
app.get('/proxy', async () => {
  const upstream = createServer((_, response) => {
    response.writeHead(200, { 'Content-Encoding': 'gzip' }).end(gzipSync('hello'));
    upstream.close();
  }).listen(0, '127.0.0.1');
  await once(upstream, 'listening');
  const fetched = await fetch('http://127.0.0.1:' + upstream.address().port);
  return new Response(fetched.body, fetched);
});
app.post('/', (c) => new Response(c.req.raw.body, { headers: { 'Content-Type': 'text/plain' } }));
app.get('/seen', (c) => c.json(seen));
app.get('/wait', async (c) => {
  const { signal } = c.req.raw;
  seen.push('waiting');
  await new Promise((resolve) => signal.addEventListener('abort', resolve));
  seen.push('aborted');
  return c.text('');
});
app.get('/events', () => new Response(new ReadableStream({
  start: (stream) => stream.enqueue(Buffer.from('data: 1\\n\\n')),
  cancel: () => void seen.push('cancelled'),
}), { headers: { 'Content-Type': 'text/event-stream' } }));
app.get('/call/:name', async (c) => c.json(await c.executionCtx.invoke(c.req.param('name'), 'hi')));
app.onError((error, c) => c.text(error.stack ?? '', 500));
export default app;`;

const site = (name: string) => [{ name: 'site', type: 'http', source: `/${name}/*` }];

let docker: TestAgent;
let plain: TestAgent;
beforeAll(async () => {
  [docker, plain] = await Promise.all([startAgent(), startAgent({ driver: 'process' })]);
});

describe('a Hono app in TypeScript', () => {
  const call = (path: string, options = {}) => docker.call(`/t/test/app${path}`, options);
  const seen = (what: string) =>
    eventually(async () => expect((await call('/seen')).json).toContain(what));

  beforeAll(async () => {
    const keys = { name: 'app', runtime: 'node', integration: 'fetch', service_account: true };
    const dir = writeFolder({
      'func.yml': { ...keys, handler: 'src/index.default', triggers: site('app') },
      'tsconfig.json': { compilerOptions: { paths: { '@/*': ['./src/*'] } } },
      'src/index.ts': HONO,
      'src/status.ts': `export enum Status { BadGateway = 502 }
        export function fail(): never { throw new Error('no'); }`,
    });
    installPackage('hono', dir);
    await deployFolder(docker, 'app', dir);
    expect(readdirSync(join(dir, 'src'))).toEqual(['index.ts', 'status.ts']);
  });

  test('has its own paths, credentials, cookies and statuses', async () => {
    const headers = { Cookie: 'c=3', Authorization: 'Bearer mine' };
    expect(await call('/me?q=1', { headers })).toMatchObject({
      status: 502,
      json: ['1', 'c=3', 'Bearer mine', 'production'],
      headers: { 'set-cookie': ['a=1; Path=/', 'b=2; Path=/'] },
    });
    expect((await call('/away')).headers.location).toBe('/t/test/app/me');
    const head = await call('/sized', { method: 'HEAD' });
    expect([head.status, head.headers['content-length'], head.text]).toEqual([200, '4', '']);
  });

  test.each(['/gzip', '/proxy'])('labels the body of %s as it is encoded', async (path) => {
    const response = await fetch(`${docker.url}/t/test/app${path}`);
    expect([await response.text(), response.headers.get('content-encoding')]).toEqual([
      'hello',
      path === '/gzip' ? 'gzip' : null,
    ]);
  });

  test('names TypeScript lines in a stack trace', async () => {
    expect((await call('/fail')).text).toContain('/function/src/status.ts:2:');
  });

  test('echoes a long body, and takes a direct call at /', async () => {
    const body = Buffer.alloc(3 << 20, 'abc');
    expect((await call('/', { body })).body.equals(body)).toBe(true);
    expect((await docker.cli(['invoke', 'test', 'app', '--data', 'hi'])).stdout).toBe('hi');
  });

  test('is told when the client leaves, before the response and during it', async () => {
    const waiting = get(`${docker.url}/t/test/app/wait`).on('error', () => {});
    await seen('waiting');
    waiting.destroy();
    await seen('aborted');

    const events = get(`${docker.url}/t/test/app/events`);
    const [response] = (await once(events, 'response')) as [IncomingMessage];
    expect(String(await once(response, 'data'))).toBe('data: 1\n\n');
    response.destroy();
    await seen('cancelled');
  });

  test('calls a Python function, which calls it back', async () => {
    const keys = { name: 'back', runtime: 'python', handler: 'f.handler', concurrency: 8 };
    const dir = writeFolder({
      'func.yml': { ...keys, service_account: true, private: true },
      'f.py': `async def handler(event, context):
    once = dict(async_=True, delay=0.1, idempotency_key="k")
    return [await context.invoke("app", event, **options) for options in ({}, once, once)]`,
    });
    await deployFolder(docker, 'back', dir);
    const [echoed, queued, again] = (await call('/call/back')).json;
    expect(again).toBe(queued);
    expect([echoed, (await docker.finished(queued)).error]).toEqual(['hi', undefined]);
    expect((await call('/call/absent')).text).toContain('calling absent failed with status 404');
  });
});

describe.each(['docker', 'process'])('with the %s driver', (driver) => {
  const agent = () => (driver === 'docker' ? docker : plain);

  test('a start script runs TypeScript after its prestart, and gets SIGTERM', async () => {
    const dir = writeFolder({
      'func.yml': { name: 'server', runtime: 'node', format: 'port', idle_timeout: 1 },
      'package.json': { scripts: { prestart: 'echo first', start: 'A=b tsx server.ts' } },
      'server.ts': `import { createServer } from 'node:http';
        const { A, NODE_ENV, PATH, PORT } = process.env as Record<string, string>;
        const hasBin = PATH.startsWith(process.cwd() + '/node_modules/.bin:');
        createServer((_, response) => response.end(JSON.stringify([A, NODE_ENV, hasBin]))).listen(PORT);
        process.on('SIGTERM', () => process.stdout.write('stopping\\n', () => process.exit()));`,
    });
    const { id } = await deployFolder(agent(), 'server', dir);
    const { json } = await agent().call(`/invoke/${id}`, { body: '' });
    expect(json).toEqual(['b', 'production', true]);
    await eventually(async () => {
      expect((await agent().api('GET', `/v2/fns/${id}/logs`)).text).toMatch(/first[^]*stopping/);
    });
  });
});

test('a new TypeScript project deploys with nothing installed, and passes tsc', async () => {
  const cwd = tempDir();
  await plain.cli(['init', '--runtime', 'typescript', '--name', 'typed'], { cwd });
  const { id } = await deployFolder(plain, 'typed', cwd);
  const { json } = await plain.call(`/invoke/${id}`, { body: { name: 'Ada' } });
  expect(json).toEqual({ message: 'Hello Ada' });
  const typeRoots = ['--typeRoots', join(ROOT, 'node_modules/@types')];
  expect(await output(join(ROOT, 'node_modules/.bin/tsc'), typeRoots, { cwd })).toBe('');
});

test('a FaaSlang function calls an FDK program, which reports what a third call threw', async () => {
  const keys = { schema_version: 20180708, runtime: 'node', service_account: true };
  const program = writeFolder({
    'func.yml': { ...keys, name: 'program', concurrency: 2 },
    'func.js': `require('@hotfn/fdk').handle((input, { invoke }) => {
      if (input === 'throw') throw new RangeError('no');
      return invoke('program', 'throw').catch((error) => [error.status, error.errorType]);
    });`,
  });
  const service = writeFolder({
    'func.yml': { ...keys, name: 'service', integration: 'faaslang' },
    'functions/__main__.js': "module.exports = async (context) => context.invoke('program');",
  });
  await Promise.all([
    deployFolder(plain, 'program', program),
    deployFolder(plain, 'service', service),
  ]);
  expect((await plain.call('/s/test/service/')).json).toEqual([502, 'RangeError']);
});

test('a Python server takes its port from its command', async () => {
  const entrypoint = 'python3 -m http.server $PORT';
  const keys = { name: 'files', runtime: 'python', format: 'port', port: 3000, entrypoint };
  const dir = writeFolder({ 'func.yml': { ...keys, triggers: site('files') }, 'a.txt': 'text' });
  await deployFolder(docker, 'files', dir);
  expect((await docker.call('/t/test/files/a.txt')).text).toBe('text');
});

test('an FDK program that is deployed as a server says what to write', async () => {
  const dir = writeFolder({
    'func.yml': { name: 'wrong', runtime: 'node', format: 'port' },
    'func.js': "require('@hotfn/fdk').handle(() => 1);",
  });
  await expect(deployFolder(docker, 'wrong', dir)).rejects.toThrow('write `format: http-stream`');
});

test('examples/express', async () => {
  const dir = copyExample('express');
  installPackage('express', dir);
  await deployFolder(docker, 'express', dir);
  const { json, headers } = await docker.call('/t/test/express/hello/Ada');
  expect([json, headers['set-cookie']]).toEqual([
    { message: 'Hello Ada' },
    ['visitor=Ada; Path=/'],
  ]);
});

test('examples/hono passes its tests', async () => {
  const dir = copyExample('hono');
  installPackage('hono', dir);
  expect((await docker.cli(['test', dir])).stdout).toContain('1 passed, 0 failed');
});
