import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import loadWabt from 'wabt';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { output, tempDir } from '../support/processes';

const API = '/api/v1/functions';
const example = (path) => readFileSync(join(ROOT, 'examples', path), 'utf8');

let agent: TestAgent;
let wabt;
let serial = 0;

beforeAll(async () => {
  [agent, wabt] = await Promise.all([startAgent(), loadWabt()]);
});

const wasm = (text) =>
  Buffer.from(wabt.parseWat('f.wat', text).toBinary({}).buffer).toString('base64');

async function go(source) {
  const cwd = writeFolder({ 'main.go': source });
  const env = { CGO_ENABLED: '0', GOOS: 'linux', GOPATH: tempDir() };
  await output('go', ['build', '-o', 'handler', 'main.go'], { cwd, env });
  // In lines, as the base64 command writes it.
  return readFileSync(join(cwd, 'handler'), 'base64').replace(/.{1,76}/g, '$&\n');
}

function post(runtime, code, keys = {}) {
  const body = { name: `source${++serial}`, runtime, handler: 'handler', code, ...keys };
  return agent.api('POST', API, body);
}

async function create(runtime, code, keys = {}) {
  const { status, json: fn } = await post(runtime, code, keys);
  expect([status, fn.error]).toEqual([201, undefined]);
  const invoke = async (payload?: unknown) => {
    const { status, json } = await agent.api('POST', `${API}/${fn.name}/invoke`, payload);
    expect(json.status_code).toBe(status);
    return json;
  };
  return { ...fn, invoke };
}

test('the specification’s example, from creation to deletion', async () => {
  const text = String.raw`{
    "name": "hello", "runtime": "python3.11", "handler": "handler",
    "code": "def handler(event):\\n  return {\"ok\":true,\"event\":event}\\n",
    "memory_mb": 256, "timeout_sec": 30, "env_vars": {"DEBUG":"true"}
  }`;
  const sent = JSON.parse(text);
  const { status, json: fn } = await agent.api('POST', API, sent);
  const code_hash = createHash('sha256').update(sent.code).digest('hex');
  expect(status).toBe(201);
  expect(fn).toMatchObject({ ...sent, code_hash, status: 'active', version: 1 });
  expect((await agent.api('POST', API, sent)).status).toBe(409);
  expect(await agent.ok('GET', `${API}/${fn.id}`)).toEqual(await agent.ok('GET', `${API}/hello`));
  const list = await agent.ok('GET', `${API}?offset=0&limit=20`);
  expect(list).toMatchObject({ functions: [{ id: fn.id }], total: 1, offset: 0, limit: 20 });
  expect((await agent.cli(['list', 'functions', 'default'])).stdout).toContain('hello');

  const first = await agent.ok('POST', `${API}/hello/invoke`, { name: 'codex' });
  expect(first).toEqual({
    request_id: expect.any(String),
    status_code: 200,
    body: { ok: true, event: { name: 'codex' } },
    duration_ms: expect.any(Number),
    cold_start: true,
    billed_time_ms: Math.max(100, Math.ceil(first.duration_ms / 100) * 100),
  });
  const second = await agent.ok('POST', `${API}/hello/invoke`);
  expect(second).toMatchObject({ cold_start: false, body: { event: {} } });
  expect((await agent.api('POST', `${API}/hello/invoke`, '{')).status).toBe(400);

  const queued = await agent.api('POST', `${API}/hello/async`, [1]);
  expect([queued.status, queued.json.status]).toEqual([202, 'accepted']);
  await eventually(async () => {
    const record = await agent.ok('GET', `/api/v1/invocations/${queued.json.request_id}`);
    expect(record).toMatchObject({ status: 'success', input: [1], output: { event: [1] } });
    expect((await agent.ok('GET', `${API}/hello/invocations`)).total).toBe(3);
  });

  expect((await agent.api('DELETE', `${API}/hello`)).status).toBe(204);
  expect((await agent.api('POST', `${API}/hello/invoke`)).status).toBe(404);
});

test.each([
  ['nodejs20', () => example('source-node/handler.js'), { greeting: 'Hello, Zoë' }],
  ['python3.11', () => example('source-python/handler.py'), { greeting: 'Hello, Zoë' }],
  ['go1.24', () => go(example('source-go/main.go')), { greeting: 'Hello, Zoë' }],
  ['wasm', () => wasm(example('source-wasm/handler.wat')), { echo: { name: 'Zoë' } }],
])('the %s example answers small and large payloads', async (runtime, code, body) => {
  const fn = await create(runtime, await code());
  expect((await fn.invoke({ name: 'Zoë' })).body).toEqual(body);
  const name = 'x'.repeat(1 << 20);
  expect(JSON.stringify((await fn.invoke({ name })).body).includes(name)).toBe(true);
});

// Each acts on its payload: 1 loops for ever, 2 fails, and anything else prints text.
const MOODY = {
  nodejs20: () => `exports.handler = (n) => {
    while (n === 1);
    if (n === 2) throw new RangeError('boom');
    return { output: 'text' };
  };`,
  'python3.11': () => `def handler(n):
    while n == 1: pass
    if n == 2: raise KeyError("boom")
    return {"output": "text"}`,
  'go1.24': () =>
    go(`package main
    import ("fmt"; "os")
    func main() {
      var n int
      fmt.Scan(&n)
      for n == 1 {}
      if n == 2 { fmt.Fprint(os.Stderr, "boom"); os.Exit(3) }
      fmt.Print("text")
    }`),
  wasm: () =>
    wasm(`(module (memory (export "memory") 1) (data (i32.const 16) "text")
      (global $used (mut i32) (i32.const 0))
      (func (export "alloc") (param i32) (result i32) (i32.const 0))
      (func (export "handle") (param i32 i32) (result i64)
        (if (global.get $used) (then unreachable))
        (global.set $used (i32.const 1))
        (loop $spin (br_if $spin (i32.eq (i32.load8_u (i32.const 0)) (i32.const 0x31))))
        (if (i32.eq (i32.load8_u (i32.const 0)) (i32.const 0x32)) (then unreachable))
        (i64.const 0x1000000004)))`),
};

test.each([
  ['nodejs20', 'RangeError: boom'],
  ['python3.11', "KeyError: 'boom'"],
  ['go1.24', 'exited with status 3: boom'],
  ['wasm', 'RuntimeError: unreachable'],
])(
  '%s: an endless loop is a 504, a failure a 500, and the next call works',
  async (name, error) => {
    const fn = await create(name, await MOODY[name](), { timeout_sec: 2 });
    expect(await fn.invoke(1)).toMatchObject({ status_code: 504, error: expect.any(String) });
    expect((await fn.invoke(0)).body).toEqual({ output: 'text' });
    expect(await fn.invoke(2)).toMatchObject({
      status_code: 500,
      error: expect.stringContaining(error),
    });
    expect(await fn.invoke(0)).toMatchObject({ body: { output: 'text' }, cold_start: false });
  },
);

const elf = (machine) => {
  const header = Buffer.alloc(64);
  header.write('\x7fELF', 'latin1');
  header.writeUInt16LE(2, 16);
  header.writeUInt16LE(machine, 18);
  return header.toString('base64');
};

test.each([
  ['go1.24', () => 'not base64!', 'not valid base64'],
  ['wasm', () => 'AAAAA', 'not valid base64'],
  ['go1.24', () => btoa('package main'), 'not a Linux executable'],
  ['go1.24', () => elf(22), 'another processor'],
  ['wasm', () => btoa('(module)'), 'not a WebAssembly module'],
  [
    'wasm',
    () => wasm('(module (memory (export "memory") 1))'),
    'alloc(size) and the function handle',
  ],
  ['wasm', () => wasm('(module (import "env" "f" (func)))'), 'has imports'],
  ['wasm', () => MOODY.wasm().slice(0, 80), 'damaged'],
  ['ruby', () => 'puts 1', 'runtime'],
])('bad %s code %# is a 400 at creation', async (runtime, code, message) => {
  const { status, json } = await post(runtime, code());
  expect([status, json.error]).toEqual([400, expect.stringContaining(message)]);
});

test.each([
  ['nodejs20', 'exports.handler = (', 'SyntaxError: Unexpected end of input (function.js, line 1)'],
  ['nodejs20', 'exports.other = () => 1', 'no function named "handler"'],
  ['python3.11', 'x = 1\ndef handler(:', 'SyntaxError: invalid syntax (function.py, line 2)'],
  ['python3.11', 'handler = 1', "no function named 'handler'"],
])('%s code %j fails with the runtime’s message', async (runtime, code, message) => {
  const fn = await create(runtime, code);
  expect(await fn.invoke()).toMatchObject({
    status_code: 500,
    error: expect.stringContaining(message),
  });
});

test.each([
  [
    'nodejs20',
    `exports.handler = async (event, context) => {
      console.log('[1]\\n' + JSON.stringify([context.requestId, process.env.KEY]) + '\\nlogged');
      if (event.text) return (await import('node:path')).basename(event.text);
    };`,
  ],
  [
    'python3.11',
    `import asyncio, json, os
async def handler(event, context):
    await asyncio.sleep(0)
    print("[1]", json.dumps([context.request_id, os.environ["KEY"]]), "logged", sep="\\n")
    return event.get("text")`,
  ],
])('%s: an async handler prints or returns its answer', async (runtime, code) => {
  const fn = await create(runtime, code, { handler: 'a.handler', env_vars: { KEY: 'välue' } });
  const { request_id, body } = await fn.invoke();
  expect(body).toEqual([request_id, 'välue']);
  expect((await fn.invoke({ text: '12' })).body).toBe('12');
  const raw = await agent.call(`/f/${fn.id}?integration=raw`, { body: { text: 'plain' } });
  expect(raw.text).toBe('plain');
  await eventually(async () => {
    const log = await agent.api('GET', `/v2/fns/${fn.id}/calls/${request_id}/log`);
    expect(log.text.match(/logged/g)).toHaveLength(1);
  });
});

test('an update takes effect on the next call, and a trigger reaches it', async () => {
  const code = (n) => `exports.handler = (event) => [${n}, process.env.A ?? null, event]`;
  const fn = await create('nodejs20', code(1), { env_vars: { A: 'a' } });
  expect((await fn.invoke()).body).toEqual([1, 'a', {}]);
  const updated = await agent.ok('PUT', `${API}/${fn.id}`, { code: code(2), env_vars: { B: 'b' } });
  expect(updated.version).toBe(2);
  expect((await fn.invoke()).body).toEqual([2, null, {}]);

  const { app_id } = await agent.ok('GET', `/v2/fns/${fn.id}`);
  await agent.ok('POST', '/v2/triggers', {
    app_id,
    fn_id: fn.id,
    name: 't',
    type: 'http',
    source: '/t',
  });
  expect((await agent.call('/t/default/t')).json).toEqual([2, null, {}]);
  expect((await agent.call('/t/default/t', { body: [3] })).json).toEqual([2, null, [3]]);
});

test('a spare serves one function, with that function’s memory', async () => {
  const code = `const fs = require('fs');
    const earlier = fs.existsSync('/tmp/mark') || 'mark' in globalThis;
    fs.writeFileSync('/tmp/mark', (globalThis.mark = ''));
    exports.handler = (mb) => [require('os').hostname(), earlier, Buffer.alloc(mb << 20, 1).length >> 20];`;
  const reused: boolean[] = [];
  const seen = new Set();
  for (const memory_mb of [128, 512]) {
    // A call that comes before the next spare is ready starts a container of its own.
    const fn = await eventually(async () => {
      const made = await create('nodejs20', code, { memory_mb });
      const [container, earlier] = (await made.invoke(1)).body;
      reused.push(earlier || seen.has(container));
      seen.add(container);
      expect(await agent.containers('spare-node20')).toContain(container);
      return made;
    });
    expect((await fn.invoke(300)).status_code).toBe(memory_mb === 512 ? 200 : 500);
  }
  expect(reused).not.toContain(true);
});

test('a spare has its function’s memory before it loads the code', async () => {
  const code = `const table = Buffer.alloc(400 << 20, 1);
    exports.handler = () => require('os').hostname();`;
  const statuses = new Set();
  await eventually(async () => {
    const { status_code, body } = await (
      await create('nodejs20', code, { memory_mb: 1024 })
    ).invoke(1);
    statuses.add(status_code);
    expect(await agent.containers('spare-node20')).toContain(body);
  });
  expect([...statuses]).toEqual([200]);
});
