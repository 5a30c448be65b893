import { randomBytes } from 'node:crypto';
import {
  APIGatewayProxyEventSchema,
  APIGatewayProxyEventV2Schema,
  EventBridgeSchema,
} from '@aws-lambda-powertools/parser/schemas';
import { startAgent, type TestAgent } from '../support/agent';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { lambdaFolder } from '../support/lambda';

let agent: TestAgent;
let image: string;
let echo: Awaited<ReturnType<typeof create>>;

/** Makes a function that is served below `site`. */
async function create(handler: string, keys = {}) {
  const config = { AWS_EC2_METADATA_DISABLED: 'true', ...(keys as { config?: object }).config };
  const fn = await agent.fn({ image, handler, integration: 'aws', ...keys, config });
  const trigger = (name: string, fields: object) =>
    agent.ok('POST', '/v2/triggers', { app_id: fn.app_id, fn_id: fn.id, name, ...fields });
  await trigger('site', { type: 'http', source: `/${fn.name}-site/*` });
  const invoke = (body: unknown) => agent.call(`/invoke/${fn.id}`, { body });
  return { ...fn, site: `${fn.path}-site`, trigger, invoke };
}

const recordOf = ({ headers }: { headers: Record<string, unknown> }) =>
  agent.finished(String(headers['fn-call-id']));

const outputOf = (fnId: string, trigger: string) =>
  eventually(async () => {
    const { items } = await agent.ok('GET', `/v2/fns/${fnId}/calls?status=success`);
    const { id } = items.find((call: any) => call.trigger_type === trigger);
    return (await agent.finished(id)).output;
  });

beforeAll(async () => {
  agent = await startAgent({ driver: 'process' });
  image = lambdaFolder('node');
  echo = await create('handlers.echo', {
    service_account: true,
    config: { AWS_REGION: 'eu-west-1' },
  });
});

describe('an HTTP trigger', () => {
  const headers = ['Cookie', 'a=1; b=2', 'Authorization', 'Bearer x', 'X-Many', 'a', 'X-Many', 'b'];

  test('gives payload 2.0, with AWS’s context and environment', async () => {
    const forged = [...headers, 'X-Forwarded-For', '203.0.113.9'];
    const answer = await agent.call(`${echo.site}/a/b%20c?q=1&q=2`, {
      headers: forged,
      body: { n: 1 },
    });
    const { event, context, env, left } = answer.json;
    expect(APIGatewayProxyEventV2Schema.parse(event)).toMatchObject({
      routeKey: '$default',
      rawPath: '/a/b%20c',
      rawQueryString: 'q=1&q=2',
      queryStringParameters: { q: '1,2' },
      pathParameters: { proxy: 'a/b c' },
      cookies: ['a=1', 'b=2'],
      headers: { authorization: 'Bearer x', 'x-many': 'a,b', 'content-length': '7' },
      requestContext: { http: { method: 'POST', sourceIp: '127.0.0.1' } },
      body: '{"n":1}',
      isBase64Encoded: false,
    });
    expect(context).toMatchObject({
      awsRequestId: answer.headers['fn-call-id'],
      invokedFunctionArn: `arn:aws:lambda:eu-west-1:000000000000:function:${echo.name}`,
      functionName: echo.name,
      memoryLimitInMB: '128',
    });
    expect(env).toMatchObject({
      AWS_LAMBDA_FUNCTION_NAME: echo.name,
      AWS_DEFAULT_REGION: 'eu-west-1',
      _HANDLER: 'handlers.echo',
    });
    expect(left).toBeGreaterThan(0);
  });

  test('shows a route its whole path, and takes only the route’s methods', async () => {
    const item = await echo.trigger('item', {
      type: 'http',
      source: '/items/:id',
      methods: ['PUT'],
    });
    await echo.trigger('api', { type: 'http', source: '/api/*', strip_prefix: false });
    const body = randomBytes(300_000);
    const { event } = (await agent.call('/t/test/items/42', { method: 'PUT', body })).json;
    expect(event).toMatchObject({
      routeKey: 'PUT /items/{id}',
      rawPath: '/items/42',
      pathParameters: { id: '42' },
      body: body.toString('base64'),
      isBase64Encoded: true,
    });
    await agent.ok('PUT', `/v2/triggers/${item.id}`, { annotations: { a: 1 } });
    expect((await agent.call('/t/test/items/42')).status).toBe(404);
    const rival = { type: 'http', source: '/items/:key', methods: ['GET', 'PUT'] };
    await expect(echo.trigger('rival', rival)).rejects.toThrow('is taken by the trigger item');
    await echo.trigger('read', { ...rival, methods: ['GET'], cors: { origins: ['*'] } });
    const asks = { Origin: 'https://a.example', 'Access-Control-Request-Method': 'GET' };
    const preflight = await agent.call('/t/test/items/42', { method: 'OPTIONS', headers: asks });
    expect(preflight.status).toBe(204);
    expect((await agent.call('/t/test/api/x')).json.event).toMatchObject({
      routeKey: 'ANY /api/{proxy+}',
      rawPath: '/api/x',
    });
  });

  test('gives payload 1.0', async () => {
    const fn = await create('handlers.echo', { payload_format: '1.0' });
    const { event } = (await agent.call(`${fn.path}?q=1&q=2`, { headers })).json;
    expect(APIGatewayProxyEventSchema.parse(event)).toMatchObject({
      resource: `/${fn.name}`,
      path: `/${fn.name}`,
      httpMethod: 'GET',
      headers: { Cookie: 'a=1; b=2', 'X-Many': 'b' },
      multiValueQueryStringParameters: { q: ['1', '2'] },
      pathParameters: null,
      body: null,
    });
  });

  test('records the status of the response, and a result that is none', async () => {
    const reply = (value: object) => echo.call({ headers: { 'X-Reply': JSON.stringify(value) } });
    expect(await recordOf(await reply({ statusCode: 503 }))).toMatchObject({
      status: 'failed',
      status_code: 503,
    });
    const { status, json } = await reply({ statusCode: 42 });
    expect([status, json.code]).toEqual([502, 'bad_response']);
  });

  test('gives the same event through the queue, and at /f', async () => {
    const queued = await echo.call({ headers: [...headers, 'Fn-Invoke-Type', 'detached'] });
    const { event } = (await agent.finished(queued.json.call_id)).output;
    expect(APIGatewayProxyEventV2Schema.parse(event).cookies).toEqual(['a=1', 'b=2']);
    expect((await agent.call(`/f/${echo.id}/x`)).json.event.rawPath).toBe('/x');
  });
});

describe('other callers', () => {
  test('pass their JSON as the event', async () => {
    const { stdout } = await agent.cli(['invoke', 'test', echo.name], { input: '{"n":1}' });
    expect(JSON.parse(stdout).event).toEqual({ n: 1 });
    expect((await echo.invoke('')).json.event).toEqual({});
    expect((await agent.finished(await echo.detach({ n: 2 }))).output.event).toEqual({ n: 2 });
    const caller = await create('handlers.echo', { service_account: true });
    expect((await caller.invoke({ ask: echo.name })).json.event).toEqual({ from: caller.name });
    const flow = await agent.fn({
      image: undefined,
      workflow: {
        document: { dsl: '1.0.0', namespace: 'test', name: 'flow', version: '1.0.0' },
        do: [{ step: { call: echo.name, with: { n: 3 } } }],
      },
    });
    expect((await agent.call(`/invoke/${flow.id}`, { body: {} })).json.event).toEqual({ n: 3 });
  });

  test('are told of a payload that is not JSON, and of an error', async () => {
    const { status, json } = await echo.invoke('plain text');
    expect([status, json.message]).toEqual([400, expect.stringContaining('must be JSON')]);
    expect((await recordOf(await echo.invoke({ fail: 'no' }))).error).toBe('RangeError: no');
  });

  test('a schedule and an event come as from EventBridge', async () => {
    const cron = await echo.trigger('tick', { type: 'cron', source: '* * * * * *' });
    await echo.trigger('orders', { type: 'event', source: 'order.*' });
    const time = '2030-01-01T02:00:00.5+01:00';
    const sent = { type: 'order.placed', source: 'shop', time, data: { n: 1 } };
    await agent.ok('POST', `/v2/apps/${echo.app_id}/events`, sent);
    expect(EventBridgeSchema.parse((await outputOf(echo.id, 'event')).event)).toMatchObject({
      'detail-type': 'order.placed',
      source: 'shop',
      time: '2030-01-01T01:00:00Z',
      detail: { n: 1 },
    });
    expect(EventBridgeSchema.parse((await outputOf(echo.id, 'cron')).event)).toMatchObject({
      'detail-type': 'Scheduled Event',
      source: 'aws.events',
      resources: ['arn:aws:events:eu-west-1:000000000000:rule/tick'],
    });
    await agent.ok('DELETE', `/v2/triggers/${cron.id}`);
  });
});

test('a handler may call back, call its context, or just run out of work', async () => {
  const [callback, succeed] = await Promise.all(
    ['callback', 'succeed'].map((name) => create(`handlers.${name}`)),
  );
  expect((await callback.invoke({ silent: true })).text).toBe('null');
  expect((await callback.invoke({})).json).toBe('called back');
  expect((await recordOf(await callback.invoke({ error: 'no' }))).error).toBe('Error: no');
  expect((await succeed.invoke({})).json).toBe('succeeded');
  expect((await recordOf(await succeed.invoke({ error: 'no' }))).error).toBe('Error: no');
});

test('a response is streamed, and its failures are told', async () => {
  const fn = await create('handlers.stream');
  const call = (mode: string) => agent.call(`${fn.path}?${mode}`);
  const whole = await call('');
  expect([whole.status, whole.headers['set-cookie'], whole.text]).toEqual([
    201,
    ['a=1', 'b=2'],
    'firstlast',
  ]);
  expect((await recordOf(whole)).status_code).toBe(201);
  expect(await call('plain')).toMatchObject({
    text: 'a,b',
    headers: { 'content-type': 'text/csv' },
  });
  expect((await call('large')).body.length).toBe((8 << 20) + 9);
  expect((await recordOf(await call('early'))).error).toBe('Error: before any write');

  // The handler goes on until its client leaves, so this chunk cannot have waited for the end.
  const held = await fetch(`${agent.url}${fn.path}?hold`);
  const reader = held.body!.getReader();
  expect(Buffer.from((await reader.read()).value).toString()).toBe('first');
  await reader.cancel();
  expect((await agent.finished(held.headers.get('fn-call-id')!)).status).toBe('cancelled');
  await expect(call('late')).rejects.toThrow('aborted');
});

test('a Python handler has AWS’s context, its logger and its way with bytes', async () => {
  const fn = await create('handlers.handler', { image: lambdaFolder('python') });
  const { json, headers } = await fn.call();
  expect(json.event.version).toBe('2.0');
  expect(json.context).toEqual({
    aws_request_id: headers['fn-call-id'],
    invoked_function_arn: `arn:aws:lambda:us-east-1:000000000000:function:${fn.name}`,
    function_name: fn.name,
    memory_limit_in_mb: 128,
  });
  expect([...(await agent.call(`${fn.path}?image`)).body]).toEqual([255, 0]);
  await eventually(async () => {
    const { log } = await agent.ok('GET', `/v2/fns/${fn.id}/calls/${headers['fn-call-id']}/log`);
    expect(log).toContain(`[INFO] called as ${headers['fn-call-id']}`);
  });
});

describe('other people’s libraries', () => {
  const library = (LIBRARY: string, keys = {}) =>
    create('libraries.handler', { config: { LIBRARY }, init_timeout: 60, ...keys });

  test.each([
    ['serverless-http', '2.0'],
    ['serverless-http', '1.0'],
    ['serverless-express', '2.0'],
    ['serverless-express', '1.0'],
  ])('Express in %s, with payload %s', async (name, payload_format) => {
    const { site } = await library(name, { payload_format });
    const headers = { Cookie: 'c=3; d=4', Authorization: 'Basic eDp5' };
    const answer = await agent.call(`${site}/users/7?q=a&q=%C3%A9`, { headers, body: { n: 'é' } });
    expect([answer.status, answer.headers['set-cookie']]).toEqual([
      201,
      ['a=1; Path=/', 'b=2; Path=/'],
    ]);
    expect(answer.json).toEqual({
      params: { id: '7' },
      query: { q: ['a', 'é'] },
      body: { n: 'é' },
      cookie: 'c=3; d=4',
      token: 'Basic eDp5',
    });
    const body = randomBytes(1000);
    const png = { method: 'PUT', headers: { 'Content-Type': 'image/png' }, body };
    expect((await agent.call(`${site}/image`, png)).body.equals(body)).toBe(true);
    expect((await agent.call(`${site}/old`)).headers.location).toBe(`${site}/new`);
  });

  test.each(['hono', 'hono-stream'])('%s', async (name) => {
    const { site } = await library(name);
    const { text, headers } = await agent.call(`${site}/count/3`);
    expect([text, headers['set-cookie']]).toEqual(['123', ['a=1']]);
    expect(headers['transfer-encoding']).toBe(name === 'hono' ? undefined : 'chunked');
    expect((await agent.call(`${site}/missing`)).status).toBe(404);
  });

  test('Middy', async () => {
    const fn = await library('middy');
    expect((await fn.call({ body: { name: 'Ada' } })).text).toBe('Hello Ada');
    expect((await fn.call({ body: 'a=1' })).status).toBe(415);
  });
});

test('a serverless.yml whose functions share a folder and a path deploys after init', async () => {
  const dir = writeFolder({
    'serverless.yml': {
      service: 'notes',
      provider: { name: 'aws', runtime: 'nodejs20.x', memorySize: 128 },
      functions: {
        list: { handler: 'src/notes.list', events: [{ httpApi: 'GET /notes' }] },
        add: { handler: 'src/notes.add', events: [{ http: 'POST notes' }] },
      },
    },
    'src/notes.js': `exports.list = async (event) => event.routeKey;
      exports.add = async (event) => ({ statusCode: 201, body: event.httpMethod });`,
  });
  expect((await agent.cli(['init', dir])).code).toBe(0);
  expect(await agent.cli(['deploy', '--all', '--create-app', '--local', dir])).toMatchObject({
    code: 0,
  });
  expect((await agent.call('/t/notes/notes')).text).toBe('GET /notes');
  expect(await agent.call('/t/notes/notes', { body: {} })).toMatchObject({
    status: 201,
    text: 'POST',
  });
});
