import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { eventIngress } from '../../agent/contracts/event/ingress';
import { HotfnError } from '../../common/model/errors';
import { ROOT, startAgent, type TestAgent } from '../support/agent';
import { copyExample, deployFolder, installPackage, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { output, tempDir } from '../support/processes';

const HANDLERS = `
module.exports.handler = async (event) => {
    return {
        body: JSON.stringify(event)
    };
};
exports.evaluate = async (event, context) => eval(event.headers['X-Code']);
exports.callback = (event, context, callback) => setTimeout(callback, 1, null, event);`;

const PYTHON = `
def handler(event, context):
    return eval(event["headers"]["X-Code"])`;

const EXPRESS = `
import express from 'express';
import serverless from 'serverless-http';
const app = express().use(await Promise.resolve(express.json()));
app.get('/users/:id', (req, res) => res.cookie('a', '1').cookie('b', '2').json([req.params, req.query]));
app.post('/users', (req, res) => res.status(201).json(req.body));
export const handler = serverless(app);`;

let agent: TestAgent;
let debug;
let node;
let python;

const deploy = (name, keys, files, dir?: string) => {
  const yml = { name, runtime: 'node', handler: 'index.handler', integration: 'event', ...keys };
  return deployFolder(agent, name, writeFolder({ 'func.yml': yml, ...files }, dir));
};
/** Another function on the image of the first. */
const variant = (keys) =>
  agent.fn({ image: debug.image, handler: 'index.evaluate', integration: 'event', ...keys });
const evaluate = (fn, code, options = {}, query = '') =>
  agent.call(`/f/${fn.id}${query}`, { ...options, headers: { 'X-Code': code } });
const respond = (response) => evaluate(node, `(${JSON.stringify(response)})`);

beforeAll(async () => {
  agent = await startAgent({ args: ['--max-queued', '1'] });
  const triggers = [{ name: 'items', type: 'http', source: '/items/:id' }];
  [debug, python] = await Promise.all([
    deploy('debug', { triggers }, { 'index.js': HANDLERS }),
    deploy('python', { runtime: 'python' }, { 'index.py': PYTHON }),
  ]);
  node = await variant({});
});

describe('the request', () => {
  test('the specification’s curl line returns its event', async () => {
    const url = `${agent.url}/f/${debug.id}?a=1&a=2&b=1`;
    const event = JSON.parse(
      await output('curl', ['-s', '--noproxy', '*', '-XPOST', '-d', 'hello, world!', url]),
    );
    const { requestId } = event.requestContext;
    const headers = {
      Accept: '*/*',
      'Content-Length': '13',
      'Content-Type': 'application/x-www-form-urlencoded',
      'User-Agent': expect.stringMatching(/^curl\//),
      'X-Real-Remote-Address': expect.stringMatching(/^\[127\.0\.0\.1\]:\d+$/),
      'X-Request-Id': requestId,
      'X-Trace-Id': expect.stringMatching(/^[\da-f-]{36}$/),
    };
    expect(event).toEqual({
      httpMethod: 'POST',
      headers,
      path: '',
      multiValueHeaders: Object.fromEntries(Object.entries(headers).map(([k, v]) => [k, [v]])),
      queryStringParameters: { a: '2', b: '1' },
      multiValueQueryStringParameters: { a: ['1', '2'], b: ['1'] },
      requestContext: {
        identity: { sourceIp: '127.0.0.1', userAgent: event.headers['User-Agent'] },
        httpMethod: 'POST',
        requestId,
        requestTime: expect.stringMatching(/^\d\d\/[A-Z][a-z]{2}\/\d{4}(:\d\d){3} \+0000$/),
        requestTimeEpoch: expect.any(Number),
      },
      body: 'aGVsbG8sIHdvcmxkIQ==',
      isBase64Encoded: true,
    });
    expect((await agent.finished(requestId)).function_id).toBe(debug.id);
  });

  test('JSON stays text, repeats are kept, and no name is special', async () => {
    const headers = ['x-twice', '1', 'X-TWICE', '2', '__proto__', 'h', 'X-Request-Id', 'forged'];
    const options = { method: 'PUT', headers, body: { é: 1 } };
    const { json, headers: got } = await agent.call('/f/test/debug/a/b?__proto__=q', options);
    expect(json).toMatchObject({
      httpMethod: 'PUT',
      path: '/a/b',
      headers: { 'X-Twice': '2', 'X-Request-Id': got['fn-call-id'] },
      multiValueHeaders: { 'X-Twice': ['1', '2'] },
      body: '{"é":1}',
      isBase64Encoded: false,
    });
    expect(Object.entries(json.queryStringParameters)).toEqual([['__proto__', 'q']]);
    expect(Object.entries(json.headers)).toContainEqual(['__proto__', 'h']);
  });

  test('a trigger sends an event', async () => {
    const { json } = await agent.call('/t/test/items/7');
    expect(json).toMatchObject({ path: '/items/7', pathParams: { id: '7' }, body: '' });
  });

  test.each(
    Object.entries({
      Expect: '100-continue',
      Te: 'trailers',
      Trailer: 'X-Sum',
      Upgrade: 'h2c',
      'Proxy-Authenticate': 'Basic',
      Authorization: 'Basic eA==',
      Connection: 'keep-alive',
      'Content-Md5': 'x',
      'Max-Forwards': '1',
      Server: 'x',
      'Transfer-Encoding': 'chunked',
      'Www-Authenticate': 'Basic',
      Cookie: 'a=1',
    }),
  )('%s is removed', async (name, value) => {
    const options = { headers: { [name]: value, 'X-Kept': '1' }, body: Readable.from(['x']) };
    const { json } = await agent.call(`/f/${debug.id}`, options);
    const names = Object.keys({ ...json.headers, ...json.multiValueHeaders });
    expect([names.includes(name), names.includes('X-Kept')]).toEqual([false, true]);
  });
});

describe('the response', () => {
  test('has a status, and lists of headers that replace single ones', async () => {
    const { status, headers, text } = await respond({
      statusCode: 418,
      headers: { 'X-One': 'a', 'set-cookie': 'lost', 'Content-Length': '999' },
      multiValueHeaders: { 'Set-Cookie': ['a=1', 'b=2'] },
      body: 'tea',
    });
    expect([status, text]).toEqual([418, 'tea']);
    expect(headers).toMatchObject({ 'x-one': 'a', 'set-cookie': ['a=1', 'b=2'] });
    expect(headers['x-function-error']).toBeUndefined();
  });

  test.each(['Host', 'Authorization', 'User-Agent', 'Connection', 'Max-Forwards', 'Cookie'])(
    '%s is removed',
    async (name) => {
      const { status, rawHeaders } = await respond({ headers: { [name]: 'mine' } });
      expect([status, rawHeaders.includes('mine')]).toEqual([200, false]);
    },
  );

  test.each(['Proxy-Authenticate', 'Transfer-Encoding', 'Via', 'Www-Authenticate'])(
    '%s is an error',
    async (name) => {
      const { status, headers, json } = await respond({ multiValueHeaders: { [name]: ['x'] } });
      expect([status, headers['x-function-error']]).toEqual([502, 'true']);
      expect(json.errorMessage).toContain(name);
    },
  );

  test.each(['content-md5', 'date', 'server'])('%s is renamed', async (name) => {
    const { headers } = await respond({ headers: { [name]: 'mine' } });
    expect(headers[`x-yf-remapped-${name}`]).toBe('mine');
    expect(headers[name]).not.toBe('mine');
  });

  test.each(
    [
      'text',
      [1],
      { body: {} },
      { statusCode: '200' },
      { statusCode: 99 },
      { headers: [] },
      { multiValueHeaders: { A: 'x' } },
      { body: '%%', isBase64Encoded: true },
    ].map((value) => [value]),
  )('%j is malformed', async (value) => {
    const { status, headers, json } = await respond(value);
    expect([status, headers['x-function-error']]).toEqual([502, 'true']);
    expect(json).toEqual({
      errorMessage: 'Malformed serverless function response: not a valid json',
      errorType: 'ProxyIntegrationError',
      payload: typeof value === 'string' ? value : JSON.stringify(value),
    });
  });

  test('the call’s record names the field at fault', async () => {
    const { headers } = await respond({ body: { a: 1 } });
    expect((await agent.finished(headers['fn-call-id'])).error).toContain('body must be a string');
  });

  test('binary bodies survive both ways, in Node and Python', async () => {
    const body = randomBytes(2 << 20);
    expect(
      (
        await evaluate(node, '({ ...event, headers: {}, multiValueHeaders: {} })', { body })
      ).body.equals(body),
    ).toBe(true);
    const code = '{"body": event["body"], "isBase64Encoded": True}';
    expect((await evaluate(python, code, { body })).body.equals(body)).toBe(true);
  });
});

describe('statuses', () => {
  test('400 and 404', async () => {
    expect((await agent.call(`/f/${debug.id}?integration=other`)).status).toBe(400);
    for (const path of ['/f/test/none', '/f/none', `/f/${debug.id}?tag=none`]) {
      const { status, headers, json } = await agent.call(path);
      expect([status, headers['x-function-error'], json.errorType]).toEqual([
        404,
        undefined,
        'not_found',
      ]);
    }
  });

  test('403, unless the caller has a service account’s token', async () => {
    const [closed, caller] = await Promise.all([
      variant({ private: true }),
      variant({ service_account: true }),
    ]);
    expect((await agent.call(`/f/${closed.id}`)).status).toBe(403);
    const token = (await evaluate(caller, '({ body: context.token })')).text;
    const headers = { Authorization: `Bearer ${token}`, 'X-Code': '({})' };
    expect((await agent.call(`/f/${closed.id}`, { headers })).status).toBe(200);
  });

  test('413 counts the event’s JSON, and a result as large is a 502', async () => {
    expect((await evaluate(node, '({})', { body: Buffer.alloc(3 << 20) })).status).toBe(413);
    expect(
      (await evaluate(node, '({})', { body: Buffer.alloc(4 << 20) }, '?integration=raw')).status,
    ).toBe(413);
    const large = await evaluate(await variant({}), '({ body: "x".repeat(4 << 20) })');
    expect(large.status).toBe(502);
  });

  test('429 when the queue is full', async () => {
    const busy = await variant({ timeout: 5 });
    const body = { headers: { 'X-Code': 'new Promise(() => {})' } };
    const queue = () => agent.call(`/f/${busy.id}?integration=async`, { body });
    expect([(await queue()).status, (await queue()).status]).toEqual([202, 429]);
  });

  test.each([
    ['busy', 429],
    ['internal', 500],
    ['draining', 503],
    ['unavailable', 503],
  ])('the platform’s %s is a %i', (code, status) => {
    const sendJson = jest.fn();
    eventIngress.fail({ sendJson } as never, new HotfnError(code as never, 'why'));
    expect(sendJson).toHaveBeenCalledWith(status, { errorMessage: 'why', errorType: code }, []);
  });

  test.each([
    ['Node', () => evaluate(node, 'throw new TypeError("boom")'), 'TypeError', 'boom'],
    [
      'a timer',
      () => evaluate(node, 'new Promise(() => setTimeout(() => missing))'),
      'ReferenceError',
      'missing is not defined',
    ],
    ['Python', () => evaluate(python, '1 / 0'), 'ZeroDivisionError', 'division by zero'],
  ])('502 for an error in %s', async (_, call, errorType, errorMessage) => {
    const { status, headers, json } = await call();
    expect([status, headers['x-function-error']]).toEqual([502, 'true']);
    expect(json).toEqual({ errorType, errorMessage, stackTrace: expect.any(Array) });
    expect(json.stackTrace.join()).toMatch(/\/function\/index\.(js|py)/);
  });

  test('504', async () => {
    const { status, headers } = await evaluate(await variant({ timeout: 1 }), 'for (;;);');
    expect([status, headers['x-function-error']]).toEqual([504, 'true']);
  });
});

test('the context', async () => {
  const code =
    '({ body: JSON.stringify([context, context.getPayload(), context.getRemainingTimeInMillis() > 0]) })';
  const { json, headers } = await evaluate(node, code, { body: 'text' });
  const context = {
    requestId: headers['fn-call-id'],
    functionName: node.id,
    functionVersion: expect.any(String),
    memoryLimitInMB: '128',
  };
  expect(json).toEqual([context, 'text', true]);

  const fields =
    'request_id,function_name,memory_limit_in_mb,token,get_remaining_time_in_millis() > 0';
  const list = fields.split(',').map((field) => `context.${field}`);
  const answer = await evaluate(python, `{"body": __import__("json").dumps([${list}])}`);
  expect(answer.json).toEqual([answer.headers['fn-call-id'], python.id, 128, null, true]);
});

test('`hotfn invoke` says why a handler that wants an event fails', async () => {
  const { code, stderr } = await agent.cli(['invoke', node.id]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(`curl ${agent.url}/f/${node.id}`)]);
});

test('raw and async calls pass the body alone', async () => {
  const echo = await variant({ handler: 'index.callback' });
  const raw = (body) => agent.call(`/f/${echo.id}?integration=raw`, { body });
  for (const body of ['', 'text', '{"statusCode":500}', Buffer.from([0xff, 0])]) {
    expect(await raw(body)).toMatchObject({ status: 200, body: Buffer.from(body) });
  }
  const queued = await agent.call(`/f/${echo.id}?integration=async`, { body: { a: 1 } });
  expect(queued.status).toBe(202);
  const record = await agent.finished(queued.json.call_id);
  expect(record).toMatchObject({ status: 'success', output: { a: 1 } });
});

test('a tag keeps its revision while $latest moves on', async () => {
  const fn = await variant({});
  await agent.ok('PUT', `/v2/fns/${fn.id}/tags/stable`, {});
  await agent.ok('PUT', `/v2/fns/${fn.id}`, { memory: 256 });
  const memory = async (query) =>
    (await evaluate(fn, '({ body: context.memoryLimitInMB })', {}, query)).text;
  expect(await Promise.all(['?tag=stable', '?tag=$latest', ''].map(memory))).toEqual([
    '128',
    '256',
    '256',
  ]);
  const triggered = await agent.fn({ integration: 'event' });
  expect((await agent.call(`${triggered.path}?tag=none`)).json.errorMessage).toBe('Tag not found');
});

test('a handler that does not load fails its start, and the log says why', async () => {
  const fn = await variant({ handler: 'index.none' });
  expect((await agent.call(`/f/${fn.id}`)).status).toBe(502);
  await eventually(async () => {
    const { text } = await agent.api('GET', `/v2/fns/${fn.id}/logs`);
    expect(text).toContain('exports no function named');
  });
});

test('an Express app in an ES module serves its routes through serverless-http', async () => {
  const dir = tempDir();
  for (const name of ['express', 'serverless-http']) installPackage(name, dir);
  await deploy('express', {}, { 'index.js': EXPRESS, 'package.json': { type: 'module' } }, dir);
  const user = await agent.call('/f/test/express/users/7?q=a&q=b');
  expect(user.json).toEqual([{ id: '7' }, { q: ['a', 'b'] }]);
  expect(user.headers['set-cookie']).toEqual(['a=1; Path=/', 'b=2; Path=/']);
  const created = await agent.call('/f/test/express/users', { body: { name: 'Zoë' } });
  expect([created.status, created.json]).toEqual([201, { name: 'Zoë' }]);
  expect((await agent.call('/f/test/express/other')).status).toBe(404);
});

test.each(['event-node', 'event-python'])('examples/%s', async (name) => {
  await deployFolder(agent, name, copyExample(name));
  const { json, headers } = await agent.call(`/t/test/${name}?name=Ada`);
  expect(json).toEqual({ greeting: 'Hello, Ada', method: 'GET', requestId: headers['fn-call-id'] });
});
