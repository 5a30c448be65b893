import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent } from '../support/agent';
import { eventually, sleep, underLoad } from '../support/http';
import { startPostgres } from '../support/postgres';
import { run } from '../support/processes';
import { startStateful } from './stateful';

const SECONDS = Number(process.env.SOAK_SECONDS ?? 150);
const SEED = Number(process.env.SOAK_SEED ?? 1);
/** What a call may be told while its container is killed, or other calls crash it. */
const EXCUSES = ['crashed', 'unavailable', 'start_failed', 'start_timeout', 'busy'];

const sourceExcuse = ({ error }) =>
  /exited|removed|stopped|closed the connection|Docker|too busy/.test(error) ? 'crashed' : error;

let state = SEED;
const random = (below: number) => (state = (state * 48271) % 0x7fffffff) % below;
const pick = <T>(items: T[]) => items[random(items.length)];

test.each(['SQLite', 'PostgreSQL'])(
  `on %s, ${SECONDS} s of mixed load with random kills, restarts and deploys lose and leak nothing`,
  async (database) => {
    const db = database === 'PostgreSQL' ? ['--db', (await startPostgres()).url] : [];
    // Too little room for all at once, so that they evict each other too.
    const agent = await startAgent({
      args: [...db, '--capacity', '2240', '--secrets-key', 'the key of this soak'],
    });
    // It claims calls too, but has the wrong key for some and too little memory for the rest.
    const misfit =
      db.length > 0 &&
      (await startAgent({
        args: [...db, '--capacity', '32', '--secrets-key', 'another key altogether'],
      }));
    await agent.ok('PUT', `/v2/apps/${(await agent.app()).id}/secrets/API_KEY`, {
      value: 'hunter2',
    });
    const descriptors = () => readdirSync(`/proc/${agent.daemon.child.pid}/fd`).length;
    const atStart = descriptors();
    const keys = { idle_timeout: 2, config: { DO: 'echo' } };
    const echoes = [];
    for (const format of ['http-stream', 'json', 'http', 'default'])
      echoes.push(await agent.fn({ ...keys, format }));
    const large = await agent.fn({ ...keys, memory: 768, max_instances: 1 });
    const successor = await agent.fn({ ...keys, memory: 96 });
    const unruly = await agent.fn({ ...keys, timeout: 1, memory: 64 });
    const workerKeys = {
      ...keys,
      name: 'worker',
      secrets: ['API_KEY'],
      on_success: successor.name,
    };
    const worker = await agent.fn(workerKeys);
    const redeploy = () =>
      agent.api('PUT', '/v2/deploy/apps/test/fns/worker', {
        ...workerKeys,
        image: worker.image,
        memory: pick([96, 128, 256]),
      });
    const source = await agent.ok('POST', '/api/v1/functions', {
      name: 'source',
      runtime: 'nodejs20',
      handler: 'h',
      code: 'exports.h = (event) => event',
    });

    const stateful = await startStateful(agent);

    const tally: Record<string, number> = {};
    const count = (outcome: string) => void (tally[outcome] = (tally[outcome] ?? 0) + 1);
    const accepted: string[] = [];
    const loops = [
      ...echoes.map((fn) =>
        underLoad(fn.format === 'default' ? 1 : 3, async (n) => {
          const body = `${fn.format} ${n} `.repeat(random(20) === 0 ? 20_000 : 1);
          const { status, text, json } = await fn.call({ body });
          count(status === 200 ? (text === body ? 'right' : 'WRONG ANSWER') : json.code);
          await sleep(random(30));
        }),
      ),
      underLoad(1, async (n) => {
        const { status, json } = await agent.call('/api/v1/functions/source/invoke', {
          body: { n },
        });
        count(status === 200 ? (json.body.n === n ? 'right' : 'WRONG ANSWER') : sourceExcuse(json));
        await sleep(20);
      }),
      underLoad(2, async () => {
        const { status, json } = await large.do('sleep', random(4000));
        count(status === 200 ? 'right' : json.code);
        await sleep(random(6000));
      }),
      underLoad(1, async (n) => sleep(50, accepted.push(await worker.detach(`job ${n}`)))),
      underLoad(1, () =>
        unruly.do(pick(['throw', 'exit', 'spin', 'hog', 'log', 'log']), 1).then(() => sleep(300)),
      ),
      underLoad(1, () =>
        unruly
          .do('send', 'Infinity', { signal: AbortSignal.timeout(random(400)) })
          .catch(() => sleep(2000)),
      ),
    ];

    async function killAgent() {
      await agent.stop('SIGKILL');
      expect(agent.log).not.toMatch(/^\S+ error /m);
      await agent.start();
    }
    let restarts = 0;
    async function restartAgent() {
      expect(await agent.cli(['restart'])).toMatchObject({ code: 0 });
      restarts++;
    }
    async function killContainer() {
      const victim = pick(await agent.containers());
      if (victim) await run('docker', [...pick([['kill'], ['rm', '--force']]), victim]);
    }
    const changeConfig = () =>
      agent.ok('PUT', `/v2/fns/${pick([...echoes, large, source]).id}`, {
        config: { N: `${random(1e6)}` },
      });
    const redeployStateful = () => stateful.redeploy(random(2) === 0);
    const usual = [changeConfig, changeConfig, redeploy, redeployStateful];
    async function disturb(seconds: number, ...further: (() => Promise<unknown>)[]) {
      const choices = [...usual, ...Array(8).fill(killContainer), ...further];
      for (const end = Date.now() + seconds * 1000; Date.now() < end;) {
        await pick(choices)();
        await sleep(1000 + random(2000));
      }
    }

    // The agent is replaced only in the first half, so that the second shows what one process leaks.
    await disturb(SECONDS / 2, killAgent, restartAgent, restartAgent);
    await restartAgent();
    await killAgent();
    await stateful.redeploy(false);
    await disturb(SECONDS / 2);
    const results = await Promise.all(loops.map((loop) => loop.stop()));
    const rows = await stateful.finish();
    // A connection is cut by the agent's death, or by a container's in mid-reply.
    const cut = results
      .slice(0, echoes.length)
      .flat()
      .filter((result) => result !== undefined).length;

    console.log(
      `seed ${SEED}, ${restarts} restarts, ${rows}, ${accepted.length} asynchronous calls, ${cut} connections cut or refused,`,
      tally,
    );
    expect(['right', ...EXCUSES]).toEqual(expect.arrayContaining(Object.keys(tally)));
    expect(tally.right).toBeGreaterThan(
      10 * Object.values({ ...tally, right: 0 }).reduce((a, b) => a + b),
    );
    expect(accepted.length).toBeGreaterThan(SECONDS);
    expect(cut).toBeLessThan(tally.right);
    for (const id of accepted)
      expect(await agent.finished(id)).toMatchObject({ status: 'success' });
    // Each has exactly one follow-up, even if it ran twice.
    await eventually(async () => {
      const parents = [];
      for (let cursor = ''; cursor !== undefined;) {
        const path = `/v2/fns/${successor.id}/calls?status=success&per_page=100&cursor=${cursor}`;
        const page = await agent.ok('GET', path);
        parents.push(...page.items.map(({ parent_id }) => parent_id));
        cursor = page.next_cursor;
      }
      // A call may have been committed just before the kill that cut off its 202.
      const wanted = new Set(accepted);
      expect(parents.filter((id) => wanted.has(id)).sort()).toEqual(accepted.toSorted());
    });
    if (misfit) expect(misfit.log).toContain('wait for an agent that can run them');

    await agent.ok('DELETE', '/api/v1/functions/source');
    // Misses add up to eight spares, which go at one each 20 s.
    const sockets = join(agent.options.dataDir, 'sockets');
    await eventually(async () => {
      expect(await agent.containers()).toEqual([]);
      expect(existsSync(sockets) ? readdirSync(sockets) : []).toEqual([]);
      expect(await agent.ok('GET', '/v2/system')).toMatchObject({ containers: 0, used_mb: 0 });
      expect([
        await agent.metric('hotfn_waiting_calls'),
        await agent.metric('hotfn_queue_depth'),
      ]).toEqual([0, 0]);
      // The margin is for this test's own connection, the engine's, and the one file watcher.
      expect(descriptors()).toBeLessThanOrEqual(atStart + 4);
    }, 200_000);
    expect(agent.log).not.toMatch(/^\S+ error /m);
    await agent.stop();
    if (misfit) await misfit.stop();
  },
);
