// Workflows on SQLite and Docker: as functions, across restarts, and in an operator's hands.
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { startCollector } from '../support/collector';
import { copyExample, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { APPROVAL, deployWorkflow, mapAndSum, stepOf } from '../support/workflows';

const token = 'workflows-admin-token';
const ERRORS = 'https://serverlessworkflow.io/spec/1.0.0/errors';
let agent: TestAgent;
let collector: Awaited<ReturnType<typeof startCollector>>;
let echo: TestFn, flaky: TestFn;

const deploy = (document: object, keys?: object) => deployWorkflow(agent, document, keys);
const probe = (DO: string, ARG = '', keys = {}) =>
  agent.fn({ config: { DO, ARG }, max_instances: 1, idle_timeout: 300, ...keys });
const emit = (event: object) =>
  agent.ok('POST', '/v2/apps/test/events', { source: 'test', ...event });
const callsOf = async ({ id }: { id: string }) =>
  (await agent.ok('GET', `/v2/fns/${id}/calls?per_page=100`)).items;

beforeAll(async () => {
  collector = await startCollector();
  agent = await startAgent({ token, env: collector.env });
  [echo, flaky] = [await probe('echo'), await probe('flaky', '1')];
});

describe('a workflow is a function', () => {
  test('the example deploys with no build of its own, and waits for its approval', async () => {
    const deployed = await agent.cli([
      'deploy',
      '--all',
      '--create-app',
      '--local',
      copyExample('workflow'),
    ]);
    expect(deployed).toMatchObject({ code: 0, stdout: expect.stringContaining('shop/checkout') });
    const order = (id: number, quantity: number) =>
      JSON.stringify({
        id,
        items: [
          { sku: 'tea', quantity },
          { sku: 'cup', quantity: 1 },
        ],
      });
    const small = await agent.cli(['invoke', 'shop', 'checkout', '-d', order(1, 2)]);
    expect(JSON.parse(small.stdout)).toEqual({ id: 1, total: 20 });

    const id = (
      await agent.cli(['invoke', 'shop', 'checkout', '--async', '-d', order(7, 50)])
    ).stdout.trim();
    await stepOf(agent, id, 'approval');
    expect((await agent.cli(['emit', 'shop', 'order.approved', '--subject', '7'])).code).toBe(0);
    expect(await agent.finished(id)).toMatchObject({
      status: 'success',
      output: { id: 7, total: 212 },
    });
    const { stdout } = await agent.cli(['calls', 'show', id]);
    expect(stdout).toMatch(/^id +\S+\nfunction_name +checkout\n[^]*\noutput .*\n\nSTEP /);
    expect(stdout).toMatch(
      /\n└ price \[1\] +success +1 +[\d.]+ m?s +\{"sku":"cup","quantity":1\} +\{"price":12\}\n/,
    );
  });

  test('deploy names the file and line of an expression that is wrong, and the API its path', async () => {
    const text =
      'name: bad\nruntime: workflow\nworkflow:\n  do:\n    - a:\n        set: { n: "${ .n | nosuch }" }\n';
    const { code, stderr } = await agent.cli([
      'deploy',
      '--app',
      'test',
      writeFolder({ 'func.yml': text }),
    ]);
    expect([code, stderr]).toEqual([1, expect.stringMatching(/func\.yml:6: .*nosuch/)]);
    const workflow = { do: [{ a: { run: { shell: { command: 'ls' } } } }] };
    const { status, json } = await agent.api('POST', '/v2/fns', {
      name: 'bad',
      app_id: echo.app_id,
      workflow,
    });
    expect([status, json.message]).toEqual([
      400,
      expect.stringContaining('workflow.do.0.a.run: hotfn does not run'),
    ]);
  });

  test('a map keeps its order, and shows a bounded sample of its steps', async () => {
    const items = Array.from({ length: 300 }, (_, n) => n);
    const { id, json, headers } = await (await deploy(mapAndSum(echo.name, 16))).run({ items });
    expect([headers['content-type'], json]).toEqual([
      'application/json',
      { sum: 44_850, order: items },
    ]);
    const sample = await agent.ok('GET', `/v2/calls/${id}/steps`);
    expect([sample.steps.length, sample.total]).toEqual([12, 302]);
    expect(sample.outline[0].tasks).toMatchObject([
      { name: 'one', call: echo.name, counts: { success: 300 } },
    ]);
    const all = JSON.parse(
      (await agent.cli(['calls', 'show', id, '--all-steps', '--output', 'json'])).stdout,
    );
    expect(new Set(all.steps.map((step) => step.id)).size).toBe(302);
    expect(await agent.finished(all.steps[1].call_id)).toMatchObject({
      run_id: id,
      parent_id: id,
      trigger_type: 'workflow',
    });
  });

  test('a fault is a problem without what the function threw, which its record and log have', async () => {
    const flow = await deploy([{ first: { call: (await probe('throw')).name } }], {
      on_failure: echo.name,
    });
    const { id, status, headers, json, text } = await flow.run({ n: 1 });
    expect([status, headers['content-type']]).toEqual([500, 'application/problem+json']);
    expect(json).toMatchObject({
      type: `${ERRORS}/communication`,
      status: 500,
      instance: '/do/0/first',
    });
    expect(text).not.toContain('out of range');
    expect((await agent.finished(id)).error).toBe('/do/0/first: RangeError: out of range');
    expect((await agent.cli(['logs', '--call', id])).stdout).toContain('faulted at /do/0/first');
    const [handler] = await callsOf(echo);
    expect(handler).toMatchObject({
      trigger_type: 'chain',
      input: { call_id: id, input: { n: 1 } },
    });
  });

  test('past its timeout a caller gets the id of the run, which goes on', async () => {
    const flow = await deploy([{ approval: APPROVAL }], { timeout: 1, private: true });
    expect((await flow.run()).status).toBe(401);
    const { status, json } = await flow.run(
      { id: 'late' },
      { headers: { Authorization: `Bearer ${token}` } },
    );
    expect(status).toBe(504);
    await stepOf(agent, json.call_id, 'approval');
    await emit({ type: 'approved', subject: 'late', data: 'yes' });
    expect((await agent.finished(json.call_id)).output).toEqual(['yes']);
  });

  test('a secret reaches a step and the caller, and is in no record', async () => {
    await agent.ok('PUT', `/v2/apps/${echo.app_id}/secrets/KEY`, { value: 'open sesame' });
    const flow = await deploy({
      use: { secrets: ['KEY'] },
      do: [{ send: { call: echo.name, with: { key: '${ $secrets.KEY }' } } }],
    });
    const { id, json } = await flow.run();
    expect(json).toEqual({ key: 'open sesame' });
    const shown =
      (await agent.cli(['calls', 'show', id])).stdout + JSON.stringify(await callsOf(echo));
    expect(shown).toContain('[redacted]');
    expect(shown).not.toContain('sesame');
    expect((await agent.api('DELETE', `/v2/apps/${echo.app_id}/secrets/KEY`)).status).toBe(409);
  });

  test('it can take the place of an image, and give it back', async () => {
    const image = { image: agent.probeImage(), format: 'json', config: { DO: 'echo' } };
    await agent.ok('PUT', '/v2/deploy/apps/test/fns/swapped', image);
    const flow = await deploy([{ a: { set: { is: 'workflow' } } }], { name: 'swapped' });
    expect([flow.image, (await flow.run()).json]).toEqual([undefined, { is: 'workflow' }]);
    const { fn } = await agent.ok('PUT', '/v2/deploy/apps/test/fns/swapped', image);
    expect([fn.workflow, fn.concurrency]).toEqual([undefined, undefined]);
    await agent.ok('DELETE', `/v2/fns/${fn.id}`);
  });

  test('its steps and its events continue the request’s trace', async () => {
    const started = await deploy([{ a: { set: {} } }], {
      triggers: [{ name: 'on', type: 'event', source: 'traced' }],
    });
    const flow = await deploy([
      { a: { call: echo.name } },
      { b: { emit: { event: { with: { source: 'flow', type: 'traced' } } } } },
    ]);
    const traceId = 'ab'.repeat(16);
    const { id } = await flow.run(
      {},
      { headers: { traceparent: `00-${traceId}-00f067aa0ba902b7-01` } },
    );
    expect((await agent.finished(id)).trace_id).toBe(traceId);
    for (const { name } of [flow, echo, started])
      await collector.span(traceId, `queue test/${flow.name} > test/${name}`);
  });
});

describe('events', () => {
  test('a trigger starts a function once for an event, however often that is sent', async () => {
    const { id: fn_id, app_id } = echo;
    await agent.ok('POST', '/v2/triggers', {
      app_id,
      fn_id,
      name: 'orders',
      type: 'event',
      source: 'order.*',
    });
    const event = { id: 'e1', type: 'order.placed', data: { n: 1 } };
    const [first, second] = [await emit(event), await emit(event)];
    expect(second).toEqual(first);
    expect(await agent.finished(first.events[0].call_ids[0])).toMatchObject({
      trigger_type: 'event',
      output: { ...event, specversion: '1.0' },
    });
    expect((await emit({ type: 'orders' })).events[0].call_ids).toEqual([]);
  });

  test('the route takes the app’s own token, and each mode of the HTTP binding', async () => {
    const tokenOf = async (app: string) =>
      (await agent.ok('POST', `/v2/apps/${(await agent.app(app)).id}/tokens`, { name: 'events' }))
        .token;
    const [own, other] = [await tokenOf('test'), await tokenOf('other')];
    const send = (bearer: string, body: unknown, headers = {}) =>
      agent.call('/v2/apps/test/events', {
        body,
        headers: { Authorization: `Bearer ${bearer}`, ...headers },
      });
    const event = { source: 'test', type: 'approved', subject: 'batch', data: 1 };
    expect((await send(other, event)).status).toBe(401);
    expect((await agent.call('/v2/apps/test/events', { body: event })).status).toBe(401);
    expect((await send(own, { source: 'test' })).json.message).toBe('type: is required');

    const flow = await deploy([{ approval: APPROVAL }]);
    const ids = [await flow.start({ id: 'batch' }), await flow.start({ id: 'bin ary' })];
    for (const id of ids) await stepOf(agent, id, 'approval');
    expect((await send(own, [{ ...event, subject: 'nobody' }, event])).status).toBe(202);
    await send(
      own,
      { n: 2 },
      { 'ce-type': 'approved', 'ce-source': 'test', 'ce-subject': 'bin%20ary' },
    );
    expect([(await agent.finished(ids[0])).output, (await agent.finished(ids[1])).output]).toEqual([
      [1],
      [{ n: 2 }],
    ]);
  });

  test('a run hears the answer to an event that it sends while it listens', async () => {
    const answer = {
      emit: {
        event: {
          with: { source: 'flow', type: 'approved', subject: '${ .subject }', data: 'granted' },
        },
      },
    };
    await deploy([{ answer }], { triggers: [{ name: 'on', type: 'event', source: 'asked' }] });
    const ask = {
      emit: { event: { with: { source: 'flow', type: 'asked', subject: '${ .id }' } } },
    };
    const flow = await deploy([
      { both: { fork: { branches: [{ approval: APPROVAL }, { ask }] }, output: { as: '.[0]' } } },
    ]);
    expect((await flow.run({ id: 'q1' })).json).toEqual(['granted']);
  });
});

describe('an operator', () => {
  test('resumes a run from the step that failed, also inside a workflow that it called', async () => {
    const counted = await probe('echo');
    const inner = await deploy([
      { before: { call: counted.name } },
      { shaky: { call: flaky.name } },
    ]);
    const outer = await deploy([
      { first: { call: counted.name } },
      { nested: { call: inner.name } },
    ]);
    const { id, status } = await outer.run();
    expect(status).toBe(500);
    expect((await agent.cli(['calls', 'retry', id])).stdout.trim()).toBe(id);
    // The probe counts attempts by the call's id.
    expect(await agent.finished(id)).toMatchObject({
      status: 'success',
      retry_count: 1,
      output: { attempts: 2 },
    });
    expect(await callsOf(counted)).toHaveLength(2);
    expect((await stepOf(agent, id, 'nested', 'success')).attempts).toBe(2);
    expect((await agent.api('POST', `/v2/calls/${id}/retry`)).status).toBe(409);
  });

  test('cancels a run with its calls and the runs that it made, and has it go on later', async () => {
    const endless = await probe('endless');
    const inner = await deploy([{ approval: APPROVAL }]);
    const race = {
      compete: true,
      branches: [{ busy: { call: endless.name } }, { nested: { call: inner.name } }],
    };
    const id = await (await deploy([{ race: { fork: race } }])).start({ id: 'c1' });
    const [busy, nested] = [await stepOf(agent, id, 'busy'), await stepOf(agent, id, 'nested')];
    await eventually(async () => expect((await callsOf(endless))[0].status).toBe('running'));

    expect((await agent.cli(['calls', 'cancel', id])).stdout).toBe(`Cancelled ${id}\n`);
    for (const one of [id, busy.call_id, nested.call_id])
      expect((await agent.finished(one)).status).toBe('cancelled');
    await eventually(() => expect(agent.log).toContain('finally, aborted: true'));
    expect((await agent.api('POST', `/v2/calls/${id}/cancel`)).status).toBe(409);

    await agent.ok('POST', `/v2/calls/${id}/retry`);
    await stepOf(agent, nested.call_id, 'approval');
    await emit({ type: 'approved', subject: 'c1', data: 'won' });
    expect((await agent.finished(id)).output).toEqual(['won']);
    expect((await agent.finished(busy.call_id)).status).toBe('cancelled');
  });

  test('cancels any queued call, and by deleting a workflow its runs', async () => {
    const delayed = await echo.detach('', { 'Fn-Delay': '1h' });
    await agent.ok('POST', `/v2/calls/${delayed}/cancel`);
    expect((await agent.finished(delayed)).status).toBe('cancelled');
    expect((await agent.api('GET', `/v2/calls/${delayed}/steps`)).status).toBe(404);

    const flow = await deploy([{ nap: { wait: { days: 90 } } }]);
    const id = await flow.start();
    await stepOf(agent, id, 'nap');
    await agent.ok('DELETE', `/v2/fns/${flow.id}`);
    expect(await agent.finished(id)).toMatchObject({
      status: 'cancelled',
      error: expect.stringContaining('deleted'),
    });
  });
});

test('an endless expression, a huge value and a cycle each fault their own run alone', async () => {
  const endless = await deploy([{ a: { set: { n: '${ last(repeat(1)) }' } } }]);
  const huge = await deploy([{ a: { set: { text: '${ "x" * 9000000 }' } } }]);
  const cycle = await deploy([{ again: { call: 'cycle' } }], { name: 'cycle' });
  const plain = await deploy([{ a: { set: { n: '${ .n + 1 }' } } }]);
  const id = await endless.start();
  const recordOf = () => agent.ok('GET', `/v2/calls/${id}`);
  // By then it is well into its five seconds, so the other calls cannot have gone ahead of it.
  await eventually(async () =>
    expect(Date.now() - Date.parse((await recordOf()).started_at)).toBeGreaterThan(1500),
  );
  expect((await plain.run({ n: 1 })).json).toEqual({ n: 2 });
  expect((await echo.call({ body: 'hi' })).text).toBe('hi');
  expect((await recordOf()).status).toBe('running');
  // The limit is processor time, of which a busy machine gives the slow thread little.
  await eventually(async () => expect((await recordOf()).status).toBe('failed'), 280_000);
  expect((await recordOf()).output.detail).toContain('longer than the limit of 5 s');
  expect((await agent.finished((await huge.run()).id)).error).toContain('over the limit of 8 MB');
  expect((await cycle.run()).json.detail).toContain('is this a cycle?');
}, 300_000);

test('a waiting run outlives a kill, retention and the revision that it began on', async () => {
  const own = await startAgent({
    driver: 'process',
    args: ['--keep-records', '1'],
    skipsTime: true,
  });
  const version = (n: number) =>
    deployWorkflow(
      own,
      [{ nap: { wait: 'P30D' } }, { approval: APPROVAL }, { say: { set: { version: n } } }],
      { name: 'kept' },
    );
  const id = await (await version(1)).start({ id: 1 });
  await stepOf(own, id, 'nap');
  for (let n = 2; n <= 22; n++) await version(n);
  await own.stop('SIGKILL');
  await own.skip(30 * 86_400_000);
  await own.start();
  await stepOf(own, id, 'approval');
  expect(await own.ok('GET', '/v2/system')).toMatchObject({ containers: 0 });
  await own.ok('POST', '/v2/apps/test/events', { source: 'test', type: 'approved', subject: '1' });
  expect(await own.finished(id)).toMatchObject({ revision: 1, output: { version: 1 } });
  expect(agent.log + own.log).not.toMatch(/^\S+ error /m);
});
