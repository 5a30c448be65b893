// One request is one trace, whichever way its calls go.
import { randomBytes } from 'node:crypto';
import { startAgent, type TestAgent } from '../support/agent';
import { startCollector } from '../support/collector';
import { deployFolder, installPackage, writeFolder } from '../support/deploy-folder';
import { eventually, request } from '../support/http';
import { Daemon, HOTFN } from '../support/processes';

const CLIENT_SPAN = '00f067aa0ba902b7';
const ERROR = 2;

let agent: TestAgent;
let collector: Awaited<ReturnType<typeof startCollector>>;
beforeAll(async () => {
  collector = await startCollector();
  agent = await startAgent({ env: collector.env });
});

function newTrace(flags = '01') {
  const id = randomBytes(16).toString('hex');
  return { id, headers: { traceparent: `00-${id}-${CLIENT_SPAN}-${flags}` } };
}

test('a cold call through the proxy has a wait, a cold start and a run', async () => {
  const fn = await agent.fn({ name: 'cold' });
  const args = [HOTFN, 'proxy', '--port', '0', '--agents', agent.url];
  const proxy = await new Daemon('node', args, { env: collector.env }).url();
  const { id, headers } = newTrace();
  const sent = ['traceparent', headers.traceparent, 'tracestate', 'shop=1', 'tracestate', 'b=2'];
  const answer = await request(proxy + fn.path, { headers: sent });

  expect(await collector.span(id, 'GET')).toMatchObject({
    service: 'hotfn-proxy',
    parentSpanId: CLIENT_SPAN,
  });
  const callId = answer.headers['fn-call-id'];
  expect(await collector.span(id, 'GET > test/cold')).toMatchObject({
    service: 'hotfn',
    attributes: {
      'faas.invocation_id': callId,
      'faas.coldstart': true,
      'faas.trigger': 'http',
      'url.scheme': 'http',
      'http.response.status_code': 200,
    },
  });
  const start = await collector.span(id, 'GET > test/cold > wait > cold start');
  const run = await collector.span(id, 'GET > test/cold > run');
  expect(BigInt(start.startTimeUnixNano)).toBeLessThan(BigInt(run.startTimeUnixNano));
  expect(answer.json.headers).toMatchObject({
    traceparent: [`00-${id}-${run.spanId}-01`],
    tracestate: ['shop=1,b=2'],
  });
  expect((await agent.finished(callId)).trace_id).toBe(id);
});

test.each(['http-stream', 'default'])(
  'a %s call with a malformed context begins a trace',
  async (format) => {
    const fn = await agent.fn({ format });
    const answer = await fn.call({ headers: { traceparent: 'nonsense' } });
    const { trace_id } = await agent.finished(answer.headers['fn-call-id']);
    expect(String(answer.json.headers.traceparent)).toMatch(`00-${trace_id}-`);
    await collector.span(trace_id, `test/${fn.name} > run`);
  },
);

test('a trace goes on through a nested call, the queue, its retries and a chain', async () => {
  await agent.fn({ name: 'last' });
  await agent.fn({ name: 'failing', config: { DO: 'throw' }, retries: 1, on_failure: 'last' });
  const first = await agent.fn({ name: 'first', service_account: true });
  const { id, headers } = newTrace();
  const nested = { name: 'failing', headers: { 'Fn-Invoke-Type': 'detached' } };
  await first.call({ headers: { ...headers, 'X-Do': 'nest', 'X-Arg': JSON.stringify(nested) } });

  await collector.span(
    id,
    'test/first > run > queue test/failing > test/failing > run > test/last > run',
  );
  const attempts = collector.of(id).filter(({ name }) => name === 'test/failing');
  const failed = { code: ERROR, message: 'RangeError: out of range' };
  expect(attempts.map(({ status }) => status)).toEqual([failed, failed]);
});

test('the official SDK in a handler continues from its context, with no headers to read', async () => {
  const dir = writeFolder({
    'func.yml': { name: 'sdk', runtime: 'node', handler: 'index.handler' },
    'index.js': `
      const { ROOT_CONTEXT, defaultTextMapGetter } = require('@opentelemetry/api');
      const { W3CTraceContextPropagator } = require('@opentelemetry/core');
      const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base');
      const tracer = new BasicTracerProvider().getTracer('shop');
      exports.handler = async (event, context) => {
        const parent = new W3CTraceContextPropagator().extract(ROOT_CONTEXT, context, defaultTextMapGetter);
        const span = tracer.startSpan('work', {}, parent);
        return { body: JSON.stringify({ recording: span.isRecording(), parent: span.parentSpanContext }) };
      };`,
  });
  for (const name of ['api', 'sdk-trace-base']) installPackage(`@opentelemetry/${name}`, dir);
  await deployFolder(agent, 'sdk', dir);

  const { id, headers } = newTrace();
  const { json } = await agent.call('/f/test/sdk', { headers });
  const { spanId } = await collector.span(id, 'test/sdk > run');
  expect(json).toMatchObject({ recording: true, parent: { traceId: id, spanId } });

  const unsampled = newTrace('00');
  const answer = await agent.call('/f/test/sdk', { headers: unsampled.headers });
  expect(answer.json).toEqual({ recording: false });
  expect((await agent.finished(answer.headers['fn-call-id'])).trace_id).toBeUndefined();
});

test('a Python handler has the context too', async () => {
  const dir = writeFolder({
    'func.yml': {
      name: 'py',
      runtime: 'python',
      handler: 'main.handler',
      triggers: [{ name: 'py', type: 'http', source: '/py' }],
    },
    'main.py': 'def handler(event, context):\n    return context.traceparent\n',
  });
  await deployFolder(agent, 'py', dir);
  const { id, headers } = newTrace();
  expect((await agent.call('/t/test/py', { headers })).text).toMatch(`00-${id}-`);
});

test('spans are protobuf by default, and those that wait are sent at shutdown', async () => {
  const { OTEL_EXPORTER_OTLP_ENDPOINT } = collector.env;
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT, OTEL_BSP_SCHEDULE_DELAY: '600000' };
  const own = await startAgent({ driver: 'process', env });
  const { id, headers } = newTrace();
  await (await own.fn()).call({ headers });
  await own.stop();
  expect(Buffer.concat(collector.bodies).includes(Buffer.from(id, 'hex'))).toBe(true);
});

test('a collector that refuses spans is named in the log, and costs no call', async () => {
  // An agent has no such route, so it stands in for a wrong address.
  const own = await startAgent({
    driver: 'process',
    env: { ...collector.env, OTEL_EXPORTER_OTLP_ENDPOINT: agent.url },
  });
  expect((await (await own.fn()).call()).status).toBe(200);
  await eventually(() => expect(own.log).toMatch(/traces: Not Found/));
});

test('with tracing off, the header crosses untouched', async () => {
  const own = await startAgent({ driver: 'process' });
  const { headers } = newTrace();
  expect((await (await own.fn()).call({ headers })).json.headers.traceparent).toEqual([
    headers.traceparent,
  ]);
});
