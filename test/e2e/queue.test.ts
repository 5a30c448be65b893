import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually, sleep } from '../support/http';

let agent: TestAgent;
beforeAll(
  async () => void (agent = await startAgent({ args: ['--max-queued', '300'], skipsTime: true })),
);

async function allCalls(on: TestAgent, fn: TestFn) {
  const calls = [];
  for (let cursor = ''; ;) {
    const page = await on.ok('GET', `/v2/fns/${fn.id}/calls?per_page=100&cursor=${cursor}`);
    calls.push(...page.items);
    if (!(cursor = page.next_cursor)) return calls;
  }
}

describe('records', () => {
  test('a call’s record can be read as soon as it has answered', async () => {
    const fn = await agent.fn();
    const ids = [];
    for (const cold_start of [true, false]) {
      const id = (await fn.call({ body: 'private' })).headers['fn-call-id'];
      ids.unshift(id);
      expect(await agent.ok('GET', `/v2/fns/${fn.id}/calls/${id}`)).toEqual({
        ...{
          id,
          app_id: fn.app_id,
          function_id: fn.id,
          function_name: fn.name,
          revision: 1,
          trigger_type: 'http',
        },
        ...{
          async: false,
          status: 'success',
          status_code: 200,
          http_status: 200,
          cold_start,
          retry_count: 0,
        },
        duration_ms: expect.any(Number),
        billed_time_ms: expect.any(Number),
        created_at: expect.stringMatching(/Z$/),
        started_at: expect.stringMatching(/Z$/),
        completed_at: expect.stringMatching(/Z$/),
      });
    }
    await fn.do('throw');
    const { items } = await agent.ok('GET', `/v2/fns/${fn.id}/calls?status=success`);
    expect(items.map(({ id }) => id)).toEqual(ids);
    const [failed] = (await agent.ok('GET', `/v2/fns/${fn.id}/calls?status=failed`)).items;
    expect(failed).toMatchObject({
      error: 'RangeError: out of range',
      error_code: 'function_error',
    });
  });

  test('each call has its own log lines, however many run at once', async () => {
    const fn = await agent.fn();
    await Promise.all(Array.from({ length: 200 }, (_, n) => fn.do('log', n)));
    await eventually(async () => {
      const { items } = await agent.ok('GET', `/v2/fns/${fn.id}/logs?tail=1000`);
      expect(items.filter(({ line, call_id }) => line.endsWith(call_id))).toHaveLength(400);
    });
  });

  test('output that has no marker does not go to the last call that had one', async () => {
    const fn = await agent.fn();
    const logOf = async ({ headers }) =>
      (await agent.ok('GET', `/v2/fns/${fn.id}/calls/${headers['fn-call-id']}/log`)).log;
    const earlier = await fn.do('log', 'earlier');
    // A marker holds for a second after the agent has read it.
    await eventually(async () => expect(await logOf(earlier)).toContain('earlier'));
    await sleep(1100);
    const unmarked = await fn.do('bypass', 'from a child');
    await eventually(async () => expect(await logOf(unmarked)).toBe('from a child\n'));
    expect(await logOf(earlier)).not.toContain('from a child');
    await fn.do('log', 'just before');
    const crashed = await fn.do('stray');
    await eventually(async () => expect(await logOf(crashed)).toContain('out of range'));
  });

  test('a direct invocation is recorded, and `hotfn invoke` ends, by the function’s own status', async () => {
    const fn = await agent.fn({ config: { DO: 'reply', ARG: '{"status":500,"body":"no"}' } });
    const { status, headers } = await agent.call(`/invoke/${fn.id}`, { body: '' });
    expect(status).toBe(200);
    for (const id of [headers['fn-call-id'], await fn.detach()]) {
      expect(await agent.finished(id)).toMatchObject({ status: 'failed', status_code: 500 });
    }
    expect(await agent.cli(['invoke', fn.id])).toMatchObject({
      code: 1,
      stdout: 'no',
      stderr: expect.stringContaining('status 500'),
    });
  });

  test('a call on Fn’s FDK has its own log lines too', async () => {
    const fn = await agent.fn({ config: { PROBE: 'fn-76' } });
    const id = (await fn.call({ body: { log: true } })).headers['fn-call-id'];
    await eventually(async () => {
      expect((await agent.ok('GET', `/v2/fns/${fn.id}/calls/${id}/log`)).log).toBe(
        `log of ${id}\n`,
      );
    });
  });
});

describe('asynchronous calls', () => {
  test('show as running, and keep their input and result', async () => {
    const fn = await agent.fn();
    const id = await fn.detach({ n: 1 }, { 'X-Do': 'sleep', 'X-Arg': '2500' });
    await eventually(async () =>
      expect((await agent.ok('GET', `/v2/calls/${id}`)).status).toBe('running'),
    );
    expect(await agent.finished(id)).toMatchObject({
      status: 'success',
      input: { n: 1 },
      output: { instance: expect.any(String) },
    });
    const binary = await agent.finished(await fn.detach(Buffer.from([255, 0]), { 'X-Do': 'echo' }));
    expect(binary).toMatchObject({ input_base64: '/wA=', output_base64: '/wA=' });
  });

  test('are retried under the same id', async () => {
    const fn = await agent.fn({ retries: 2, max_instances: 1, config: { DO: 'flaky' } });
    const [mended, hopeless] = [
      await fn.detach('', { 'X-Arg': '2' }),
      await fn.detach('', { 'X-Arg': '9' }),
    ];
    const record = await agent.finished(mended, 1000);
    expect(record).toMatchObject({
      status: 'success',
      retry_count: 2,
      output: { callId: mended, attempts: 3 },
    });
    expect(record).not.toHaveProperty('error');
    expect(await agent.finished(hopeless, 1000)).toMatchObject({
      status: 'failed',
      retry_count: 2,
      error: 'Error: not yet',
    });
  });

  test('can be run again once they have failed', async () => {
    const fn = await agent.fn({ config: { DO: 'throw' } });
    const { id } = await agent.finished(await fn.detach('again'));
    await agent.ok('PUT', `/v2/fns/${fn.id}`, { config: { DO: 'echo' } });
    const { call_id } = await agent.ok('POST', `/v2/fns/${fn.id}/calls/${id}/retry`);
    expect(await agent.finished(call_id)).toMatchObject({
      status: 'success',
      output: 'again',
      parent_id: id,
    });
    expect((await agent.api('POST', `/v2/fns/${fn.id}/calls/${call_id}/retry`)).status).toBe(409);
  });

  test('a full queue refuses, starves nobody, and is cancelled with its function', async () => {
    const [fn, other] = [await agent.fn({ max_instances: 1 }), await agent.fn()];
    const headers = { 'Fn-Invoke-Type': 'detached', 'X-Do': 'sleep', 'X-Arg': '1000' };
    const submit = () => agent.call(`/invoke/${fn.id}`, { headers, body: '' });
    const answers = await Promise.all(Array.from({ length: 400 }, submit));
    const refused = answers.filter(({ status }) => status !== 202);
    expect(refused.length).toBeGreaterThan(50);
    expect(refused[0]).toMatchObject({
      status: 503,
      headers: { 'retry-after': '1' },
      json: { code: 'queue_full' },
    });

    expect((await fn.call()).status).toBe(200);
    expect((await agent.finished(await other.detach())).status).toBe('success');
    expect(await agent.metric('hotfn_queue_depth', `fn="${fn.name}"`)).toBeGreaterThan(200);
    const last = answers
      .flatMap(({ status, json }) => (status === 202 ? json.call_id : []))
      .sort()
      .at(-1);
    await agent.ok('DELETE', `/v2/fns/${fn.id}`);
    expect(await agent.finished(last)).toMatchObject({
      status: 'cancelled',
      error: 'its function was deleted',
    });
  });

  test('1,000 accepted calls complete although the agent is killed three times', async () => {
    const victim = await startAgent();
    const fn = await victim.fn({ max_instances: 2, config: { DO: 'sleep', ARG: '10' } });
    const accepted = [];
    for (let round = 0; round < 4; round++) {
      accepted.push(...(await Promise.all(Array.from({ length: 250 }, () => fn.detach()))));
      if (round === 3) break;
      // The first kill comes right after a 202, and the others while calls run.
      if (round > 0)
        await eventually(async () =>
          expect(await victim.metric('hotfn_calls_total')).toBeGreaterThan(20),
        );
      await victim.stop('SIGKILL');
      await victim.start();
    }
    await eventually(async () => {
      const done = (await allCalls(victim, fn)).filter(({ status }) => status === 'success');
      expect(done.map(({ id }) => id).sort()).toEqual(accepted.sort());
    });
    await victim.stop();
    expect(await victim.containers()).toEqual([]);
  });
});

describe('chains', () => {
  test('hand the outcome to on_success or on_failure', async () => {
    const [good, bad] = [
      await agent.fn({ config: { DO: 'echo' } }),
      await agent.fn({ config: { DO: 'echo' } }),
    ];
    const fn = await agent.fn({ on_success: good.name, on_failure: bad.name });
    const succeeded = await fn.detach({ n: 1 }, { 'X-Do': 'echo' });
    const failed = await fn.detach({ n: 2 }, { 'X-Do': 'throw' });
    const received = (by: TestFn) =>
      eventually(async () => agent.finished((await allCalls(agent, by))[0].id));
    expect(await received(good)).toMatchObject({
      trigger_type: 'chain',
      parent_id: succeeded,
      output: { call_id: succeeded, function_name: fn.name, status: 'success', output: { n: 1 } },
    });
    expect((await received(bad)).output).toMatchObject({
      call_id: failed,
      status: 'failed',
      error: 'RangeError: out of range',
      input: { n: 2 },
    });
  });

  test('on_failure also hears of a call whose tag was removed', async () => {
    const handler = await agent.fn({ config: { DO: 'echo' } });
    const fn = await agent.fn({ retries: 2, on_failure: handler.name, config: { DO: 'throw' } });
    await agent.ok('PUT', `/v2/fns/${fn.id}/tags/brief`);
    await agent.call(`/invoke/${fn.id}?tag=brief`, {
      body: '',
      headers: { 'Fn-Invoke-Type': 'detached' },
    });
    await agent.ok('DELETE', `/v2/fns/${fn.id}/tags/brief`);
    await eventually(async () =>
      expect((await allCalls(agent, handler))[0].output.error).toBe('Tag not found'),
    );
  });

  test('a cycle stops, with a record that says why', async () => {
    const fn = await agent.fn({
      name: 'cycle',
      on_success: 'cycle',
      on_failure: 'cycle',
      config: { DO: 'echo' },
    });
    await fn.detach('round');
    await eventually(async () =>
      expect((await allCalls(agent, fn))[0].error_code).toBe('chain_too_deep'),
    );
    expect(await allCalls(agent, fn)).toHaveLength(34);
  });
});

test('a schedule fires once a tick, from zero containers and across restarts', async () => {
  const scheduler = await startAgent({ skipsTime: true });
  const fn = await scheduler.fn();
  const trigger = {
    app_id: fn.app_id,
    fn_id: fn.id,
    name: 'tick',
    type: 'cron',
    source: '* * * * * *',
  };
  const { id } = await scheduler.ok('POST', '/v2/triggers', {
    ...trigger,
    timezone: 'Asia/Kolkata',
  });
  for (const count of [2, 4]) {
    await scheduler.skipUntil(500, async () =>
      expect((await allCalls(scheduler, fn)).length).toBeGreaterThanOrEqual(count),
    );
    await scheduler.stop('SIGKILL');
    await scheduler.start();
  }
  await scheduler.ok('DELETE', `/v2/triggers/${id}`);
  await sleep(300);
  const calls = await Promise.all(
    (await allCalls(scheduler, fn)).map((call) => scheduler.finished(call.id)),
  );
  const ticks = calls.map(({ output }) => output.headers['fn-cron-time'][0]);
  expect(new Set(ticks).size).toBe(ticks.length);
  expect(calls[0]).toMatchObject({ trigger_type: 'cron', status: 'success' });
});
