// The FDK and the runtime hosts by themselves, with this file in the agent's place.
import { once } from 'node:events';
import { chmodSync, existsSync } from 'node:fs';
import { createServer, type IncomingMessage, request } from 'node:http';
import { join } from 'node:path';
import { buffer, text } from 'node:stream/consumers';
import { ROOT } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { atEnd, Daemon, run, tempDir } from '../support/processes';

const { hostCommand } = require(join(ROOT, 'dist/engine'));

async function startHost(runtime: string, cwd: string, variables = {}, command?: string[]) {
  const socketPath = join(tempDir(), 'l.sock');
  const host = hostCommand(runtime);
  const env = { ...host.env, FN_LISTENER: `unix:${socketPath}`, FN_CALL_MARKER: 'M', ...variables };
  const [program, ...args] = command ?? host.command;
  const daemon = new Daemon(program, args, { cwd, env });
  await eventually(() => expect([existsSync(socketPath), daemon.log]).toEqual([true, '']), 15_000);

  const open = (id: string, headers = {}) =>
    request({
      socketPath,
      method: 'POST',
      agent: false,
      headers: { 'Fn-Call-Id': id, ...headers },
    });
  return {
    daemon,
    open,
    async call(id: string, body: unknown, headers = {}) {
      const sent = open(id, headers).end(typeof body === 'string' ? body : JSON.stringify(body));
      const [response] = (await once(sent, 'response')) as [IncomingMessage];
      return { status: response.statusCode, headers: response.headers, body: await text(response) };
    },
    /** The lines that were marked as a call's. */
    linesOf: (id: string) =>
      daemon.log
        .split(/^M=/m)
        .filter((part: string) => part.startsWith(`${id}\n`))
        .flatMap((part: string) => part.split('\n').slice(1).filter(Boolean)),
  };
}

/** Each waits until `count` calls are inside it, and prints its answer in pieces around that. */
const MEETINGS = {
  node: `let count = 0, open; const all = new Promise((resolve) => (open = resolve));
exports.handler = async (event, { requestId }) => {
  console.log('before', requestId);
  if (++count === event.count) open();
  await all;
  if (event.fail) await new Promise(() => setTimeout(() => { throw new Error(requestId); }));
  console.log(JSON.stringify(requestId));
  await new Promise(setImmediate);
};`,
  async: `import asyncio, json
arrived, full = [], asyncio.Event()
async def handler(event, context):
    print("before", end=" ")
    arrived.append(1)
    if len(arrived) == event["count"]: full.set()
    await full.wait()
    print(context.request_id)
    if event["fail"]: raise SystemExit(context.request_id)
    print(json.dumps(context.request_id))
    await asyncio.sleep(0)`,
  threads: `import json, threading
arrived, full = [], threading.Event()
def handler(event, context):
    print("before", end=" ")
    arrived.append(1)
    if len(arrived) == event["count"]: full.set()
    full.wait()
    print(context.request_id)
    if event["fail"]: raise SystemExit(context.request_id)
    print(json.dumps(context.request_id))`,
};

test.each([
  ['node', 'node', 300],
  ['python', 'async', 1000],
  ['python', 'threads', 200],
] as const)('a %s spare (%s) keeps %d calls apart', async (runtime, kind, count) => {
  const host = await startHost(runtime, tempDir());
  const settings = JSON.stringify({ handler: 'handler', env: { FN_CONCURRENCY: '1000' } });
  await host.call('load', `${settings}\n${MEETINGS[kind]}`, { 'Fn-Intent': 'load' });
  const ids = Array.from({ length: count }, (_, at) => `c${at}`);
  const [failed, ...others] = await Promise.all(
    ids.map((id) => host.call(id, { count, fail: id === 'c0' })),
  );
  expect([failed!.status, JSON.parse(failed!.body).errorMessage]).toEqual([502, 'c0']);
  expect(others.map(({ body }) => JSON.parse(body))).toEqual(ids.slice(1));
  await host.daemon.stop();
  for (const id of ids.slice(1, 50)) {
    expect(host.linesOf(id).slice(0, 2)).toEqual([`before ${id}`, `"${id}"`]);
  }
});

test('with concurrency, an FDK program outlives an exception, and marks output of no call', async () => {
  const dir = writeFolder({
    'f.js': `require('@hotfn/fdk').handle((input) => {
      if (input === 'throw') return new Promise(() => setTimeout(() => null.x));
      console.log('during');
      setTimeout(() => console.log('after'));
    });`,
  });
  const host = await startHost('node', dir, { FN_CONCURRENCY: '2' }, ['node', 'f.js']);
  expect((await host.call('a', 'print')).status).toBe(200);
  await eventually(() => expect(host.linesOf('')).toEqual(['after']));
  expect(host.linesOf('a')).toEqual(['during']);
  expect((await host.call('b', 'throw')).status).toBe(502);
  expect((await host.call('c', 'print')).status).toBe(200);
});

test('Python cancels the coroutine of a call whose connection closes', async () => {
  const dir = writeFolder({
    'f.py': `import asyncio
async def handler(event):
    try:
        print("waiting")
        await asyncio.sleep(event)
    finally:
        print("ended")`,
  });
  const host = await startHost('python', dir, { FN_HANDLER: 'f.handler', FN_CONCURRENCY: '2' });
  const slow = host.open('slow').on('error', () => {});
  slow.end('600');
  await host.daemon.waitFor(/waiting/);
  slow.destroy();
  await eventually(() => expect(host.linesOf('slow')).toEqual(['waiting', 'ended']));
  expect((await host.call('next', 0)).status).toBe(200);
  expect(await host.daemon.stop()).toBe(0);
});

test('the exec host queues the programs that it has no room for', async () => {
  const dir = writeFolder({ f: '#!/bin/sh\nread x; echo "$x" >&2; echo "$x"' });
  chmodSync(join(dir, 'f'), 0o755);
  const host = await startHost('exec', dir, { FN_HANDLER: 'f', FN_CONCURRENCY: '100' });
  const numbers = Array.from({ length: 100 }, (_, at) => at);
  const answers = await Promise.all(numbers.map((at) => host.call(`c${at}`, `${at}\n`)));
  expect(answers.map(({ body }) => Number(body))).toEqual(numbers);
  await eventually(() => expect(host.linesOf('c99')).toEqual(['99']));
});

test('an FDK program that is run as a server says what to write', async () => {
  const args = ['-e', `require(${JSON.stringify(join(ROOT, 'fdk'))}).handle(() => 1)`];
  const { code, stderr } = await run('node', args, { env: { FN_FORMAT: 'port' } });
  expect([code, stderr]).toEqual([2, expect.stringContaining('write `format: http-stream`')]);
});

describe('a fetch handler', () => {
  const FETCH = { FN_INTEGRATION: 'fetch', FN_CONCURRENCY: '64' };

  test.each([
    [
      'f.js',
      'default',
      'module.exports = { text: "a", fetch() { return new Response(this.text) } }',
    ],
    ['f.js', 'default', 'module.exports = () => new Response("a")'],
    ['f.mjs', 'default', 'export default async () => new Response("a")'],
    ['f.mjs', 'app', 'export const app = { fetch: () => new Response("a") }'],
  ])('is found in %s as %s: %s', async (file, name, code) => {
    const variables = { ...FETCH, FN_HANDLER: `f.${name}` };
    const host = await startHost('node', writeFolder({ [file]: code }), variables);
    expect(await host.call('a', '')).toMatchObject({
      body: 'a',
      headers: { 'content-length': '1' },
    });
  });

  test('streams both ways, with the head first', async () => {
    const dir = writeFolder({ 'f.mjs': 'export default (request) => new Response(request.body)' });
    const host = await startHost('node', dir, { ...FETCH, FN_HANDLER: 'f.default' });
    const sent = host.open('a');
    sent.flushHeaders();
    const [response] = await once(sent, 'response');
    sent.write('one');
    expect(String(await once(response, 'data'))).toBe('one');
    response.pause();
    sent.end(Buffer.alloc(5 << 20));
    expect((await buffer(response)).length).toBe(5 << 20);
  });

  test('finishes what it gave to waitUntil before it stops', async () => {
    const dir = writeFolder({
      'f.mjs': `export default (request, env, context) => {
        const stopping = new Promise((resolve) => process.once('SIGTERM', () => setTimeout(resolve)));
        context.waitUntil(stopping.then(() => console.log(env.FN_INTEGRATION)));
        return new Response(null, { status: 204 });
      }`,
    });
    const host = await startHost('node', dir, { ...FETCH, FN_HANDLER: 'f.default' });
    expect((await host.call('a', '')).headers['fn-http-status']).toBe('204');
    expect(await host.daemon.stop()).toBe(0);
    expect(host.linesOf('a')).toEqual(['fetch']);
  });
});

describe.each([
  [
    'node',
    'f.js',
    `exports.handler = ({ name, payload, queue }, { invoke }) =>
      invoke(name, payload, queue ? { async: true, delay: 5, idempotencyKey: 'k' } : {})
        .then((result) => [result], (error) => [error.status, error.code ?? null, error.callId, error.message]);`,
  ],
  ...['', 'async'].map((kind) => [
    'python',
    'f.py',
    `${kind} def handler(event, context):
    queue = dict(async_=True, delay=5, idempotency_key="k") if event.get("queue") else {}
    try:
        return [${kind && 'await'} context.invoke(event["name"], event.get("payload"), **queue)]
    except RuntimeError as error:
        return [str(error)]
    except Exception as error:
        return [error.status, error.code, error.call_id, str(error)]`.trim(),
  ]),
])('invoke in %s (%#)', (runtime, file, code) => {
  test('sends payloads, and parses results and failures', async () => {
    const agent = createServer(async (req, res) => {
      const { authorization, 'fn-delay': delay, 'idempotency-key': key } = req.headers;
      const body = await buffer(req);
      res.setHeader('Content-Type', req.headers['content-type'] ?? 'application/json');
      res.setHeader('Fn-Call-Id', 'id');
      if (req.headers['fn-invoke-type'] === 'detached') {
        res.writeHead(202).end(JSON.stringify({ call_id: `${authorization} ${delay} ${key}` }));
      } else if (req.url === '/invoke/a%2Fb') res.writeHead(200).end(body);
      else if (req.url === '/invoke/own') res.writeHead(418).end(body);
      else {
        const failure = { message: 'failed', errorType: 'RangeError', errorMessage: 'no' };
        res.writeHead(502, { 'Fn-Error-Code': 'threw' }).end(JSON.stringify(failure));
      }
    });
    const FN_AGENT_SOCKET = join(tempDir(), 'agent.sock');
    await once(agent.listen(FN_AGENT_SOCKET), 'listening');
    atEnd(() => agent.close());
    const variables = { FN_HANDLER: 'f.handler', FN_AGENT_SOCKET };
    const host = await startHost(runtime!, writeFolder({ [file!]: code! }), variables);
    const invoke = async (event: object, headers: object = { 'Fn-Service-Token': 't' }) =>
      JSON.parse((await host.call('a', event, headers)).body);

    expect(await invoke({ name: 'a/b', payload: { é: 1 } })).toEqual([{ é: 1 }]);
    expect(await invoke({ name: 'a/b', payload: '12' })).toEqual(['12']);
    expect(await invoke({ name: 'x', queue: true })).toEqual(['Bearer t 5 k']);
    const own = [418, null, 'id', 'calling own failed with status 418: tea'];
    expect(await invoke({ name: 'own', payload: 'tea' })).toEqual(own);
    const thrown = [502, 'threw', 'id', 'calling x failed with status 502: RangeError: no'];
    expect(await invoke({ name: 'x' })).toEqual(thrown);
    expect((await invoke({ name: 'x' }, {})).at(-1)).toContain('write `service_account: true`');
  });
});
