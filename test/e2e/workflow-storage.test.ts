// What is stored for runs and queued calls, on both databases: kept events, budgets, keys and secrets.
import { join } from 'node:path';
import { DatabaseSync } from '@photostructure/sqlite';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually } from '../support/http';
import { startPostgres } from '../support/postgres';
import { APPROVAL, deployWorkflow, stepOf } from '../support/workflows';

const DETACHED = { 'Fn-Invoke-Type': 'detached' };
const GATE = { listen: { to: { one: { with: { type: 'gate' } } } } };

describe.each(['SQLite', 'PostgreSQL'])('on %s', (kind) => {
  let agent: TestAgent;
  let postgres: Awaited<ReturnType<typeof startPostgres>> | undefined;
  let echo: TestFn;

  const deploy = (document: object, keys?: object) => deployWorkflow(agent, document, keys);
  const emit = (...events: object[]) =>
    agent.ok(
      'POST',
      '/v2/apps/test/events',
      events.map((event) => ({ source: 'test', ...event })),
    );
  const approval = (subject: string, data: unknown, more = {}) => ({
    type: 'approved',
    subject,
    data,
    ...more,
  });
  const outputOf = async (id: string) => (await agent.finished(id)).output;

  async function query(text: string): Promise<any[]> {
    if (postgres) return (await postgres.query(text)).rows;
    const db = new DatabaseSync(join(agent.options.dataDir, 'hotfn.db'), { timeout: 5000 });
    try {
      return db.prepare(text).all();
    } finally {
      db.close();
    }
  }

  /** The bytes of inputs, values and state that are stored for a call. */
  async function storedBytes(id: string) {
    const [{ bytes }] = await query(`select
      (select coalesce(sum(length(body)), 0) from call_payloads where call_id = '${id}' and part <> 'output')
      + (select coalesce(sum(length(json)), 0) from workflow_values where run_id = '${id}')
      + (select coalesce(sum(length(state)), 0) from workflow_runs where id = '${id}') as bytes`);
    return Number(bytes);
  }

  beforeAll(async () => {
    postgres = kind === 'PostgreSQL' ? await startPostgres() : undefined;
    const args = ['--max-queued', '20', '--secrets-key', 'the key of these tests'];
    agent = await startAgent({
      driver: 'process',
      args: postgres ? [...args, '--db', postgres.url] : args,
    });
    echo = await agent.fn({ config: { DO: 'echo' }, max_instances: 1 });
  });
  afterAll(() => expect(agent.log).not.toMatch(/^\S+ error |cannot |have to wait/m));

  describe('keep_events', () => {
    const keep_events = true;
    /** Adds the data of the run's next approval to its context. */
    const collect = {
      ...APPROVAL,
      input: { from: '$workflow.input' },
      export: { as: '{all: ($context.all + .)}' },
    };
    const result = { set: '${ $context.all }' };

    test('a `listen` takes what was sent since its run began, in order, and each event once', async () => {
      const tasks = [{ gate: GATE }, { a: collect }, { b: collect }, { c: collect }, { result }];
      const [keeping, plain] = [await deploy(tasks, { keep_events }), await deploy(tasks)];
      await emit(approval('k', 'too early'));
      const ids = [await keeping.start({ id: 'k' }), await plain.start({ id: 'k' })];
      await stepOf(agent, ids[1], 'gate');
      const first = approval('k', 1, { id: 'sent twice' });
      await emit(first, approval('another', 0), first, approval('k', 2));
      await emit({ type: 'gate' });
      await Promise.all([stepOf(agent, ids[0], 'c'), stepOf(agent, ids[1], 'a')]);
      await emit(first, approval('k', 3));
      await stepOf(agent, ids[1], 'c');
      await emit(approval('k', 4));
      expect([await outputOf(ids[0]), await outputOf(ids[1])]).toEqual([
        [1, 2, 3],
        [1, 3, 4],
      ]);
    });

    test('no approval is lost, however closely it follows the 202', async () => {
      const flow = await deploy([{ ask: { call: echo.name } }, { a: APPROVAL }], { keep_events });
      const outputs = Array.from({ length: 16 }, async (_, n) => {
        const id = await flow.start({ id: `quick${n}` });
        await emit(approval(`quick${n}`, n));
        expect(await outputOf(id)).toEqual([n]);
      });
      await Promise.all(outputs);
    });

    test('a run keeps its events after a new deploy, and while it is halted', async () => {
      const flow = await deploy([{ a: APPROVAL }], { keep_events });
      const id = await flow.start({ id: 'halted' });
      await stepOf(agent, id, 'a');
      await agent.ok('POST', `/v2/calls/${id}/cancel`);
      await agent.finished(id);
      expect(await deploy([{ a: GATE }], { name: flow.name })).not.toHaveProperty('keep_events');
      await emit(approval('halted', 'x'.repeat(10_000)));
      await agent.ok('POST', `/v2/calls/${id}/retry`);
      expect(await outputOf(id)).toEqual(['x'.repeat(10_000)]);
    });

    test('it is refused for a function that is not a workflow', async () => {
      const { status, json } = await agent.api('PUT', `/v2/fns/${echo.id}`, { keep_events });
      expect([status, json.message]).toEqual([400, 'keep_events: applies only to a workflow']);
    });
  });

  describe('a repeated Idempotency-Key', () => {
    const send = (path: string, key: string, body: unknown, headers = {}) =>
      agent.call(path, { body, headers: { 'Idempotency-Key': key, ...headers } });
    const bearer = (token: string) => ({ Authorization: `Bearer ${token}` });

    test('gets the earlier answer only with the same token or, with none, the same body', async () => {
      const flow = await deploy([{ a: { set: { for: '${ .who }' } } }]);
      const tokenFrom = async (route: string) =>
        bearer((await agent.ok('POST', `/v2/apps/${flow.app_id}/${route}`, {})).token);
      const [ann, bob] = [{ who: 'ann' }, { who: 'bob' }];
      const ours = await tokenFrom('tokens');
      const cases = [
        [{}, ann, {}, 200],
        [{}, bob, {}, 409],
        [ours, bob, ours, 200],
        [ours, ann, {}, 409],
        [ours, ann, await tokenFrom('tokens'), 409],
        [bearer('its own'), bob, bearer('its own'), 200],
        [bearer('its own'), ann, bearer('another'), 409],
        // Each call of a function has a new service token.
        [await tokenFrom('service-tokens'), bob, await tokenFrom('service-tokens'), 200],
        [await tokenFrom('service-tokens'), ann, bearer('hotfn_s_made.up'), 409],
      ] as const;
      for (const [at, [first, body, second, expected]] of cases.entries()) {
        const earlier = await send(flow.path, `key ${at}`, ann, first);
        const { status, json, headers } = await send(flow.path, `key ${at}`, body, second);
        const isSameCall = headers['fn-call-id'] === earlier.headers['fn-call-id'];
        expect([at, status, json, isSameCall]).toEqual(
          expected === 200
            ? [at, 200, { for: 'ann' }, true]
            : [at, 409, expect.objectContaining({ code: 'conflict' }), false],
        );
      }
      expect((await agent.ok('GET', `/v2/fns/${flow.id}/calls`)).items).toHaveLength(cases.length);
    });

    test('is judged by the body that was sent, where the function gets an event', async () => {
      const { path } = await agent.fn({ integration: 'event' });
      const later = { ...DETACHED, 'Fn-Delay': '1h' };
      const answers = [];
      for (const body of ['one', 'one', 'two']) answers.push(await send(path, 'k', body, later));
      expect(answers.map(({ status }) => status)).toEqual([202, 202, 409]);
      expect(answers[1].json).toEqual(answers[0].json);
    });

    test('needs the same body if 0.2.0 stored the key', async () => {
      const flow = await deploy([{ a: { set: { for: '${ .who }' } } }]);
      await send(flow.path, 'old', { who: 'ann' });
      await query(`update idempotency_keys set sender_hash = null where fn_id = '${flow.id}'`);
      expect((await send(flow.path, 'old', { who: 'bob' })).status).toBe(409);
      expect((await send(flow.path, 'old', { who: 'ann' })).json).toEqual({ for: 'ann' });
    });
  });

  describe('waiting runs', () => {
    test('count towards --max-queued, which does not hold up the steps of those that are in', async () => {
      const child = await deploy([{ a: APPROVAL }]);
      const ids = [];
      let refusal: Error | undefined;
      while (!refusal && ids.length < 30) {
        await child.start({ id: 'counted' }).then(
          (id) => ids.push(id),
          (error) => (refusal = error),
        );
        await stepOf(agent, ids.at(-1), 'a');
      }
      expect(refusal?.message).toMatch(/503: .*queue is full, .* unfinished runs/);
      // On PostgreSQL, a count can cross with a commit, and be one off until the next.
      expect(postgres ? [19, 20, 21] : [20]).toContain(ids.length);

      const parent = await (await deploy([{ a: { call: child.name } }])).start({ id: 'counted' });
      const { call_id } = await stepOf(agent, parent, 'a');
      await stepOf(agent, call_id, 'a');
      await emit(approval('counted', 1));
      for (const id of [...ids, parent]) await agent.finished(id);
      await child.start({ id: 'counted' });
    });

    test('store a value once, and are counted by what they store', async () => {
      const [input, made] = ['i'.repeat(300_000), 'm'.repeat(200_000)];
      const make = { set: { made: '${ "m" * 200000 }' }, export: { as: '{made}' } };
      const last = { set: '${ {input: $workflow.input, made: $context.made} }' };
      const flow = await deploy([{ make }, { gate: GATE }, { last }]);
      const id = await flow.start(input);
      await stepOf(agent, id, 'gate');
      const [{ size }] = await query(`select size from workflow_runs where id = '${id}'`);
      for (const bytes of [await storedBytes(id), Number(size)])
        expect(Math.floor(bytes / 10_000)).toBe(50);

      // A new agent has none of the values in memory.
      await agent.stop();
      await agent.start();
      await emit({ type: 'gate' });
      expect(await outputOf(id)).toEqual({ input, made });
    });
  });

  test('deleting an app cancels its delayed calls and its runs, and frees their bodies', async () => {
    const body = 'x'.repeat(100_000);
    const fn = await agent.fn({}, 'doomed');
    const workflow = { do: [{ make: { set: { made: '${ . + "y" }' } } }, { gate: GATE }] };
    const { fn: flow } = await agent.ok('PUT', '/v2/deploy/apps/doomed/fns/flow', { workflow });
    const run = (await agent.call(`/invoke/${flow.id}`, { body, headers: DETACHED })).json.call_id;
    const delayed = await fn.detach(body, { 'Fn-Delay': '8d' });
    await stepOf(agent, run, 'gate');
    await agent.ok('DELETE', `/v2/apps/${fn.app_id}`);
    for (const id of [delayed, run]) {
      await eventually(async () => expect(await storedBytes(id)).toBe(0), 10_000);
      expect(await agent.finished(id)).toMatchObject({
        status: 'cancelled',
        error: expect.stringContaining('its function was deleted'),
      });
    }
  });

  test('retrying a step’s own call is refused with the id of the run to resume', async () => {
    const flaky = await agent.fn({ config: { DO: 'flaky', ARG: '1' }, max_instances: 1 });
    const inner = await deploy([{ shaky: { call: flaky.name } }]);
    const { id } = await (await deploy([{ nested: { call: inner.name } }])).run();
    const child = (await stepOf(agent, id, 'nested', 'failed')).call_id;
    const step = (await stepOf(agent, child, 'shaky', 'failed')).call_id;
    for (const call of [step, child]) {
      const { status, json } = await agent.api('POST', `/v2/calls/${call}/retry`);
      expect([status, json.message]).toEqual([
        409,
        expect.stringContaining(`hotfn calls retry ${id}`),
      ]);
    }
    await agent.ok('POST', `/v2/calls/${id}/retry`);
    expect(await outputOf(id)).toMatchObject({ attempts: 2 });
  });

  describe('secrets', () => {
    const path = (name: string) => `/v2/apps/${echo.app_id}/secrets/${name}`;

    test('one cannot be deleted while a run on an earlier revision may read it', async () => {
      await agent.ok('PUT', path('NEEDED'), { value: 'needed later' });
      const tasks = [{ gate: GATE }, { a: { set: '${ $secrets.NEEDED | length }' } }];
      const flow = await deploy({ use: { secrets: ['NEEDED'] }, do: tasks });
      const id = await flow.start();
      await stepOf(agent, id, 'gate');
      await deploy([{ gate: GATE }], { name: flow.name });
      const { status, json } = await agent.api('DELETE', path('NEEDED'));
      expect([status, json?.message]).toEqual([409, expect.stringContaining(id)]);
      await emit({ type: 'gate' });
      expect(await outputOf(id)).toBe(12);
      await agent.ok('DELETE', path('NEEDED'));
    });

    test('none is stored in the clear by a run, its steps, its events or the runs that it starts', async () => {
      const key = 'open sesame';
      await agent.ok('PUT', path('KEY'), { value: key });
      await agent.ok('PUT', path('LOGIN'), { value: '{"password":"simsim sesame"}' });
      const child = await deploy([{ gate: GATE }, { a: { set: '${ $workflow.input }' } }]);
      const listener = await deploy(
        [{ gate: GATE }, { a: { ...APPROVAL, input: { from: '$workflow.input' } } }],
        { keep_events: true },
      );
      const padding = '${ "x" * 2000 }';
      const event = {
        source: 'flow',
        type: 'approved',
        subject: 'secret',
        data: '${ $secrets.KEY }',
      };
      const flow = await deploy({
        use: { secrets: ['KEY', 'LOGIN'] },
        do: [
          { small: { set: { password: '${ $secrets.LOGIN.password }' }, export: { as: '.' } } },
          { tell: { emit: { event: { with: event } } } },
          { large: { call: echo.name, with: { key: '${ $secrets.KEY }', padding } } },
          { nested: { call: child.name } },
          { last: { set: '${ [.key, $context.password] }' } },
        ],
      });
      const tablesWithSecret = async () => {
        const found = [];
        const names = ['runs', 'values', 'steps', 'messages', 'events'].map(
          (name) => `workflow_${name}`,
        );
        for (const table of [...names, 'seen_messages', 'call_payloads', 'call_records']) {
          const cells = (await query(`select * from ${table}`)).flatMap(Object.values);
          const asText = (cell) =>
            String(ArrayBuffer.isView(cell) ? Buffer.from(cell as never) : cell);
          if (cells.some((cell) => asText(cell).includes('sesame'))) found.push(table);
        }
        return found;
      };
      // The messages of a run are gone too soon to be seen, so a trigger copies them.
      await query('create table seen_messages as select body from workflow_messages where 1 = 0');
      const copy = 'insert into seen_messages values (new.body);';
      if (postgres) {
        await query(
          `create function copy_message() returns trigger language plpgsql as $$ begin ${copy} return new; end $$`,
        );
      }
      await query(`create trigger copy_message after insert on workflow_messages for each row
        ${postgres ? 'execute function copy_message()' : `begin ${copy} end`}`);

      const heard = await listener.start({ id: 'secret' });
      const repeatable = { headers: { 'Idempotency-Key': 'secret' } };
      const answer = flow.run({}, repeatable);
      await eventually(async () => {
        const [{ id }] = (await agent.ok('GET', `/v2/fns/${child.id}/calls`)).items;
        await stepOf(agent, id, 'gate');
      });
      expect(await tablesWithSecret()).toEqual([]);
      await emit({ type: 'gate' });
      const output = [key, 'simsim sesame'];
      expect([(await answer).json, (await flow.run({}, repeatable)).json]).toEqual([
        output,
        output,
      ]);
      expect(await outputOf(heard)).toEqual(['[redacted]']);
      expect(await tablesWithSecret()).toEqual([]);
    });

    test('one stays hidden in a run’s steps and output after it has been changed', async () => {
      await agent.ok('PUT', path('OLD'), { value: 'a "former" secret' });
      const flow = await deploy({
        use: { secrets: ['OLD'] },
        do: [{ a: { set: '${ $secrets.OLD }' } }, { gate: { ...GATE, output: { as: '$input' } } }],
      });
      const id = await flow.start();
      await stepOf(agent, id, 'gate');
      await agent.ok('PUT', path('OLD'), { value: 'its successor' });
      await emit({ type: 'gate' });
      expect(await outputOf(id)).toBe('[redacted]');
      expect(await stepOf(agent, id, 'gate', 'success')).toMatchObject({ input: '[redacted]' });
    });

    test('an agent with another key leaves a sealed run as it is, and can cancel it', async () => {
      await agent.ok('PUT', path('KEY'), { value: 'open sesame' });
      const flow = await deploy([{ gate: GATE }, { a: { set: '${ $workflow.input | length }' } }]);
      const ids = [await flow.start('open sesame'), await flow.start('open sesame')];
      for (const id of ids) await stepOf(agent, id, 'gate');
      await agent.stop();
      const args = agent.options.args.map((arg) => arg.replace('the key of', 'another key for'));
      const other = await startAgent({ ...agent.options, args });
      await other.ok('POST', '/v2/apps/test/events', { source: 'test', type: 'gate' });
      await eventually(() => expect(other.log).toMatch(/have to wait: .*another --secrets-key/));
      await other.ok('POST', `/v2/calls/${ids[1]}/cancel`);
      expect((await other.finished(ids[1])).status).toBe('cancelled');
      await other.stop();
      // Or the test would wait until that agent's claim had run out.
      await query('update workflow_messages set due_at = 0 where due_at is not null');
      await agent.start();
      expect(await outputOf(ids[0])).toBe(11);
    });
  });
});
