import { startAgent } from '../support/agent';
import { eventually, sleep } from '../support/http';
import { startPostgres } from '../support/postgres';
import { run } from '../support/processes';
import { deployWorkflow, mapAndSum } from '../support/workflows';

const RUNS = 1000;
const SEED = Number(process.env.SOAK_SEED ?? 1);

let state = SEED;
const random = (below: number) => (state = (state * 48271) % 0x7fffffff) % below;

test.each(['SQLite', 'PostgreSQL'])(
  `on %s, ${RUNS} runs with a map and a join give the right results across random kills`,
  async (database) => {
    const args =
      database === 'PostgreSQL'
        ? ['--db', (await startPostgres()).url, '--secrets-key', 'the key of this soak']
        : [];
    const agents = [await startAgent({ args })];
    if (args.length > 0) agents.push(await startAgent({ args }));
    const [first] = agents;
    // A container that is removed from outside may count as a crash.
    const keys = { config: { DO: 'echo' }, retries: 10, max_instances: 2, concurrency: 8 };
    const [echo, joined] = [await first.fn(keys), await first.fn(keys)];
    const branches = [
      { map: { do: mapAndSum(echo.name, 4) } },
      { nap: { wait: { milliseconds: 200 }, output: { as: '.run' } } },
    ];
    const flow = await deployWorkflow(first, [
      { both: { fork: { branches } } },
      { join: { call: joined.name, with: '${ .[0] + { run: .[1] } }' } },
    ]);

    const inputs = Array.from({ length: RUNS }, (_, run) => ({
      run,
      items: Array.from({ length: 1 + random(12) }, () => random(1000)),
    }));
    const ids: string[] = [];
    let isOver = false;
    const finished = (async () => {
      for (const body of inputs) {
        // The key makes it one run, even if a kill cuts off its 202.
        const headers = { 'Fn-Invoke-Type': 'detached', 'Idempotency-Key': `${body.run}` };
        await eventually(async () => {
          const { status, json } = await agents[body.run % agents.length].call(flow.path, {
            body,
            headers,
          });
          expect(status).toBe(202);
          ids.push(json.call_id);
        });
        await sleep(30);
      }
      for (const id of ids) await eventually(() => first.finished(id), 300_000);
    })().finally(() => (isOver = true));

    const succeeded = async () => {
      const counts = agents.map((agent) => agent.metric('hotfn_calls_total', `fn="${flow.name}"`));
      return (await Promise.all(counts)).reduce((sum, count) => sum + count);
    };
    const kills = { agents: 0, containers: 0 };
    while (!isOver) {
      await sleep(1000 + random(3000));
      // On a slow machine the kills would otherwise leave no time for work.
      const goal = (await succeeded()) + 10;
      while (!isOver && (await succeeded()) < goal) await sleep(100);
      const agent = agents[random(agents.length)];
      const containers = await agent.containers();
      if (random(2) === 0 || containers.length === 0) {
        await agent.stop('SIGKILL');
        expect(agent.log).not.toMatch(/^\S+ error |deadlock/m);
        await agent.start();
        kills.agents++;
      } else {
        await run('docker', ['kill', containers[random(containers.length)]]);
        kills.containers++;
      }
    }
    await finished;
    console.log(`seed ${SEED}, kills:`, kills);
    expect(kills.agents).toBeGreaterThan(2);

    for (const { run, items } of inputs) {
      const output = { run, order: items, sum: items.reduce((sum, item) => sum + item) };
      expect(await first.finished(ids[run])).toMatchObject({ status: 'success', output });
    }
    const parentsOf = async ({ id }: { id: string }) => {
      const parents = [];
      for (let cursor = ''; cursor !== undefined;) {
        const page = await first.ok('GET', `/v2/fns/${id}/calls?per_page=100&cursor=${cursor}`);
        parents.push(...page.items.map(({ parent_id }) => parent_id));
        cursor = page.next_cursor;
      }
      return parents.sort();
    };
    // Each step is one call, even if that ran twice.
    expect(await parentsOf(joined)).toEqual(ids.toSorted());
    expect(await parentsOf(echo)).toEqual(
      inputs.flatMap(({ run, items }) => Array(items.length + 1).fill(ids[run])).sort(),
    );
    for (const agent of agents) {
      expect(agent.log).not.toMatch(/^\S+ error |deadlock/m);
      await agent.stop();
    }
  },
);
