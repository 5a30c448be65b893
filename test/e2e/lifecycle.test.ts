// What a function can count on, before, during and after a call.
import { once } from 'node:events';
import { get } from 'node:http';
import { startAgent, type TestAgent } from '../support/agent';
import { deployFolder, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';

const HANDLERS = `
const { setTimeout: sleep } = require('node:timers/promises');
const instance = Math.random();
process.on('SIGTERM', () => setTimeout(() => (console.log('bye'), process.exit()), 200));
exports.raw = (event, context) => ({ body: context.rawBody.toString() });
exports.late = async (event) => {
  if (event === 'reject') sleep(100).then(() => Promise.reject(new Error('too late')));
  else await sleep(500);
  return { instance };
};
exports.watch = async (event, context) => {
  if (event !== 'wait') return { instance };
  console.log('waiting');
  await sleep(60_000, undefined, { signal: context.signal }).finally(() => console.log('gave up'));
};
exports.head = () => ({ headers: { 'Content-Length': '1234' } });`;

const PYTHON = `
import atexit
from decimal import Decimal

atexit.register(print, "bye")

def raw(event, context):
    return {"body": context.raw_body.decode()}

def numbers(event):
    return {"n": Decimal("1.5"), "whole": Decimal("9007199254740993")}`;

let agent: TestAgent;
const images: Record<string, string> = {};

beforeAll(async () => {
  agent = await startAgent();
  for (const [runtime, file, code] of [
    ['node', 'index.js', HANDLERS],
    ['python', 'index.py', PYTHON],
  ]) {
    const name = `lifecycle-${runtime}`;
    const folder = writeFolder({
      'func.yml': { name, runtime, handler: 'index.raw' },
      [file]: code,
    });
    images[runtime] = (await deployFolder(agent, name, folder)).image;
  }
});

const handler = (runtime: string, name: string, keys = {}) =>
  agent.fn({ image: images[runtime], handler: `index.${name}`, max_instances: 1, ...keys });
const logs = (fn, text: string, on = agent) =>
  eventually(async () => {
    const { items } = await on.ok('GET', `/v2/fns/${fn.id}/logs?tail=5000`);
    expect(items.map(({ line }) => line).join('\n')).toContain(text);
  });

describe('shutdown hooks run', () => {
  test.each(['node', 'python'])('when a %s container idles out', async (runtime) => {
    const fn = await handler(runtime, 'raw', { idle_timeout: 1 });
    await fn.call();
    await logs(fn, 'bye');
  });

  test.each(['http-stream', 'json', 'http'])('when a %s container is replaced', async (format) => {
    const fn = await agent.fn({ format });
    await fn.do('hook', 'exit');
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { CHANGED: 'yes' } });
    await logs(fn, 'bye');
  });

  test.each(['docker', 'process'] as const)(
    'when a %s agent stops, for a bounded time',
    async (driver) => {
      const stopping = await startAgent({ driver });
      await (await stopping.fn()).do('hook', 'stay');
      expect(await stopping.stop()).toBe(0);
      expect(stopping.log).toContain('info bye');
      expect(await stopping.containers()).toEqual([]);
    },
  );
});

test('what a call has printed is logged, without a line’s end or a chance to flush', async () => {
  const fn = await agent.fn({ timeout: 2, idle_timeout: 600 });
  await fn.do('print', 'no end');
  await logs(fn, 'no end');
  expect((await fn.do('printAndSpin', 'last words')).status).toBe(504);
  await logs(fn, 'last words');
});

test('a Decimal is returned as a number', async () => {
  expect((await (await handler('python', 'numbers')).call()).text).toBe(
    '{"n":1.5,"whole":9007199254740993}',
  );
});

test.each(['node', 'python'])('a %s handler has the body’s own bytes', async (runtime) => {
  const fn = await handler(runtime, 'raw');
  const body = '{ "id": 9007199254740993 }';
  expect((await fn.call({ body })).json.body).toBe(body);
  for (const type of ['application/json', 'text/plain']) {
    expect(
      (await agent.call(`/f/${fn.id}`, { body, headers: { 'Content-Type': type } })).text,
    ).toBe(body);
  }
});

describe('when the client leaves', () => {
  test.each(['http-stream', 'http'])(
    'a generator on %s ends, and its container is kept',
    async (format) => {
      const fn = await agent.fn({ format, max_instances: 1 });
      const { instance } = (await fn.call()).json;
      const [response] = await once(
        get(agent.url + fn.path, { headers: { 'X-Do': 'endless' } }),
        'response',
      );
      await once(response, 'data');
      response.destroy();
      await logs(fn, 'finally, aborted: true');
      expect((await agent.finished(response.headers['fn-call-id'])).status).toBe('cancelled');
      expect((await fn.call()).json.instance).toBe(instance);
    },
  );

  test('a handler’s signal aborts before it has answered', async () => {
    const fn = await handler('node', 'watch');
    const { instance } = (await fn.call()).json;
    const client = new AbortController();
    void fn.call({ body: 'wait', signal: client.signal }).catch(() => {});
    await logs(fn, 'waiting');
    client.abort();
    await logs(fn, 'gave up');
    expect((await fn.call()).json.instance).toBe(instance);
  });
});

test('a rejection after its call has answered is logged, and fails no other call', async () => {
  const hosted = await handler('node', 'late');
  const { instance } = (await hosted.call({ body: 'reject' })).json;
  expect((await hosted.call()).json).toEqual({ instance });
  await logs(hosted, 'too late');

  for (const format of ['http-stream', 'json', 'http']) {
    const program = await agent.fn({ format, max_instances: 1 });
    const first = await program.do('rejectLater');
    expect((await program.do('sleep', 500)).json).toEqual(first.json);
    await logs(program, 'too late');
  }
});

test('the length that a function states for a HEAD reaches the client, and for a GET does not', async () => {
  const reply = { headers: [['Content-Length', '1234']] };
  for (const format of ['http-stream', 'json', 'http']) {
    const fn = await agent.fn({ format, headers: { 'X-Added': 'yes' } });
    const lengths = [];
    for (const method of ['HEAD', 'GET'])
      lengths.push((await fn.do('reply', reply, { method })).headers['content-length']);
    expect([format, lengths]).toEqual([format, ['1234', '0']]);
  }
  const event = await handler('node', 'head', { integration: 'event' });
  expect((await event.call({ method: 'HEAD' })).headers['content-length']).toBe('1234');
});
