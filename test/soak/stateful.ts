// The part of the soak that keeps data: a server and a worker, each on a volume of its own.
import type { TestAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { eventually, sleep, underLoad } from '../support/http';

const DATA = '/function/data';

const keysFor = (volume: string, config = {}) => ({
  memory: 96,
  volumes: [{ name: volume, path: DATA }],
  config: { DATA, HEARTBEAT_MS: '50', ...config },
});

/** Each line ends with the container that wrote it. Once another has written, an earlier one must be silent. */
function expectNoOverlap(writers: string) {
  const instances = writers
    .trim()
    .split('\n')
    .map((line) => line.split(' ')[1]);
  const turns = instances.filter((instance, at) => instance !== instances[at - 1]);
  expect(turns.length).toBeGreaterThan(1);
  expect(turns).toEqual([...new Set(turns)]);
}

export async function startStateful(agent: TestAgent) {
  const app = appOn(agent);
  let version = 0;
  const versions = {
    ledger: () => keysFor('ledger', { VERSION: `${++version}` }),
    ticker: () => ({ ...keysFor('ticker', { VERSION: `${++version}` }), format: 'worker' }),
  };
  const ledger = await app.deploy('ledger', versions.ledger());
  const ticker = await app.deploy('ticker', versions.ticker());
  const stored: string[] = [];
  const load = underLoad(2, async (row) => {
    if ((await app.get(`/ledger/add?row=${row}`)).status === 200) stored.push(`${row}`);
    await sleep(50);
  });

  return {
    /** Deploys both again. With `isBad` the new code cannot start, and the deploy must be refused. */
    async redeploy(isBad: boolean) {
      for (const [name, next] of Object.entries(versions)) {
        const keys = next();
        const config = { ...keys.config, ...(isBad && { BROKEN: 'start' }) };
        const { status, text } = await app.attempt(name, { ...keys, config });
        expect([name, status < 300, text]).toEqual([name, !isBad, expect.any(String)]);
      }
    },

    /** Checks the data, and removes both functions. */
    async finish() {
      await load.stop();
      const read = (path: string) =>
        eventually(async () => {
          const { status, text } = await app.get(path);
          expect(status).toBe(200);
          return text;
        });
      const rows = (await read('/ledger/read?file=rows')).trim().split('\n');
      const found = new Set(rows);
      expect(stored.length).toBeGreaterThan(100);
      expect(stored.filter((row) => !found.has(row))).toEqual([]);
      expect(rows).toHaveLength(found.size);
      expectNoOverlap(await read('/ledger/read?file=writers'));

      // Its pause after many crashes may be as long as a minute.
      await eventually(() => app.running('ticker', 1), 120_000);
      await agent.ok('DELETE', `/v2/fns/${ticker.id}`);
      await app.deploy('ledger', keysFor('ticker'));
      expectNoOverlap(await read('/ledger/read?file=writers'));
      await agent.ok('DELETE', `/v2/fns/${ledger.id}`);
      return `${stored.length} rows on a volume`;
    },
  };
}
