// Status, waiting runs and logs across two agents on PostgreSQL.
import { startAgent, type TestAgent } from '../support/agent';
import { openConsole, see } from '../support/browser';
import { eventually } from '../support/http';
import { startPostgres } from '../support/postgres';
import { APPROVAL, deployWorkflow } from '../support/workflows';

let a: TestAgent, b: TestAgent;

beforeAll(async () => {
  const { url } = await startPostgres();
  const args = ['--db', url, '--secrets-key', 'the key of this cluster', '--capacity', '1000'];
  [a, b] = await Promise.all([0, 1].map(() => startAgent({ driver: 'process', args })));
});

test('one agent says what waits on the other', async () => {
  const each = { for: { in: '[0, 1]' }, metadata: { concurrency: 2 }, do: [{ one: APPROVAL }] };
  const flow = await deployWorkflow(a, [{ each }]);
  const id = await flow.start({ id: 7 });
  await a.call(flow.path, {
    body: {},
    headers: { 'Fn-Invoke-Type': 'detached', 'Fn-Delay': '2h' },
  });
  const list = async (status: string) =>
    (await b.ok('GET', `/v2/fns/${flow.id}/calls?status=${status}`)).items;
  await eventually(async () =>
    expect(await list('waiting')).toMatchObject([{ id, waiting: { total: 2 } }]),
  );
  expect(await list('pending')).toMatchObject([{ run_at: expect.any(String) }]);
  expect((await b.ok('GET', `/v2/calls/${id}/steps?item=1`)).steps).toMatchObject([{ items: [1] }]);
});

test('status counts the containers of every agent, until one dies', async () => {
  const fn = await a.fn({ name: 'both', idle_timeout: 300 });
  for (const agent of [a, b]) await agent.call(fn.path);
  const { page } = await openConsole(a);
  await see(page, /^Agents\s*2$/);
  await eventually(async () => {
    const { stdout } = await a.cli(['status']);
    expect(stdout).toMatch(/^hotfn \S+ on 2 agents: .* of 2000 MB reserved/);
    expect(stdout).toMatch(/^test\/both +1 +2 /m);
  });
  await b.stop();
  await eventually(async () => {
    const { agents, capacity_mb, functions } = await a.ok('GET', '/v2/status');
    expect([agents, capacity_mb, functions[0].containers]).toEqual([1, 1000, 1]);
  });
});
