// What is stored for runs and queued calls, on both databases: kept events, budgets, keys and secrets.
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { startPostgres } from '../support/postgres';
import { APPROVAL, deployWorkflow, stepOf } from '../support/workflows';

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
});
