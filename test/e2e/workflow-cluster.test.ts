// Workflows across two agents on PostgreSQL.
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { eventually } from '../support/http';
import { startPostgres } from '../support/postgres';
import { APPROVAL, deployWorkflow, mapAndSum, stepOf } from '../support/workflows';
import { LEASE_MS } from '../../agent/leases/lease';

let postgres: Awaited<ReturnType<typeof startPostgres>>;
let a: TestAgent, b: TestAgent;
let echo: TestFn;

const countOf = async (rows: string) =>
  Number((await postgres.query(`select count(*) from ${rows}`)).rows[0].count);

beforeAll(async () => {
  postgres = await startPostgres();
  const options = {
    driver: 'process',
    skipsTime: true,
    args: ['--db', postgres.url, '--secrets-key', 'the key of this cluster'],
  } as const;
  [a, b] = await Promise.all([startAgent(options as never), startAgent(options as never)]);
  echo = await a.fn({ config: { DO: 'echo' }, max_instances: 1 });
});

test('events through one agent reach the runs that began on the other, each by its correlation', async () => {
  const flow = await deployWorkflow(a, [{ approval: APPROVAL }, { last: { call: echo.name } }]);
  const direct = flow.run({ id: 'direct' });
  const ids = await Promise.all([1, 2, 3].map((id) => flow.start({ id })));
  await eventually(async () => expect(await countOf('workflow_listeners')).toBe(4));
  const large = 'x'.repeat(50_000);
  const events = ['direct', '1', '3'].map((subject) => ({
    source: 'test',
    type: 'approved',
    subject,
    data: subject + large,
  }));
  await b.ok('POST', '/v2/apps/test/events', events);
  expect((await direct).json).toEqual([`direct${large}`]);
  expect((await a.finished(ids[2])).output).toEqual([`3${large}`]);

  await b.ok('POST', `/v2/calls/${ids[1]}/cancel`);
  expect((await a.finished(ids[1])).status).toBe('cancelled');
  await a.ok('POST', `/v2/calls/${ids[1]}/retry`);
  await stepOf(b, ids[1], 'approval');
  await b.ok('POST', '/v2/apps/test/events', {
    source: 'test',
    type: 'approved',
    subject: '2',
    data: 2,
  });
  expect((await b.finished(ids[1])).output).toEqual([2]);
});

test('a cancel through one agent stops a call that runs on either', async () => {
  const endless = await a.fn({ config: { DO: 'endless' } });
  const id = await (await deployWorkflow(a, [{ busy: { call: endless.name } }])).start();
  const { call_id } = await stepOf(a, id, 'busy');
  await eventually(async () =>
    expect((await a.ok('GET', `/v2/calls/${call_id}`)).status).toBe('running'),
  );
  await b.ok('POST', `/v2/calls/${id}/cancel`);
  await eventually(() => expect(a.log + b.log).toContain('finally, aborted: true'), 10_000);
  expect((await a.finished(call_id)).status).toBe('cancelled');
});

test('when an agent is killed, the other finishes its runs, and each step and join is one call', async () => {
  const counted = await a.fn({ config: { DO: 'echo' }, max_instances: 1 });
  const flow = await deployWorkflow(a, mapAndSum(counted.name, 10));
  const inputs = Array.from({ length: 12 }, (_, run) =>
    Array.from({ length: 50 }, (_, n) => run * n),
  );
  const ids = await Promise.all(inputs.map((items, run) => flow.start({ items }, run % 2 ? a : b)));
  const calls = `call_records where fn_id = '${counted.id}'`;
  await eventually(async () =>
    expect(await countOf(`${calls} and status = 'success'`)).toBeGreaterThan(50),
  );
  await a.stop('SIGKILL');
  await b.skip(LEASE_MS);
  for (const [run, order] of inputs.entries()) {
    expect((await b.finished(ids[run])).output).toEqual({ sum: run * 1225, order });
  }
  expect(await countOf(calls)).toBe(12 * 51);
  await eventually(async () =>
    expect(await countOf('workflow_messages where due_at is not null')).toBe(0),
  );
  expect(await countOf('workflow_values')).toBe(0);
  expect(a.log + b.log).not.toMatch(/^\S+ error |cannot /m);
});
