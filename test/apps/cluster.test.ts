// Releases, workers, jobs and volumes on two agents with an engine each, and backups of their PostgreSQL.
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { PROBE_IMAGE, startAgent, type TestAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { engine, startEngine } from '../support/engine';
import { eventually, request, sleep, underLoad } from '../support/http';
import { startPostgres } from '../support/postgres';
import { HOTFN, output, startProxy, tempDir } from '../support/processes';

const token = 'cluster-admin-token';
const volumes = [{ name: 'data', path: '/data' }];
let postgres: Awaited<ReturnType<typeof startPostgres>>;
let second: Awaited<ReturnType<typeof startEngine>>;
let a: TestAgent, b: TestAgent;
let proxy: string;

const flagsFor = (db: string) => [
  '--db',
  db,
  '--secrets-key',
  'the key of this cluster',
  '--spares',
  '0',
];
const countOn = (fn) =>
  Promise.all([a, b].map(async (agent) => (await agent.containers(fn.id)).length));

beforeAll(async () => {
  [postgres, second] = await Promise.all([
    startPostgres(),
    startEngine(PROBE_IMAGE, 'hotfn/python'),
  ]);
  const args = flagsFor(postgres.url);
  a = await startAgent({ args, token });
  b = await startAgent({ args, token, env: { DOCKER_HOST: second.DOCKER_HOST } });
  proxy = await startProxy('--agents', `${a.url},${b.url}`, '--expose-management');
  await a.app();
});

test('two deploys on two agents never run their release command at once', async () => {
  const release = 'echo begin; sleep 1; echo end';
  const [fn] = await Promise.all(
    [a, b].map((agent) => appOn(agent).deploy('migrates', { format: 'job', release })),
  );
  await eventually(async () => {
    const { items } = await a.ok('GET', `/v2/fns/${fn.id}/logs`);
    const lines = items
      .filter(({ stream }) => stream === 'stdout')
      .sort((x, y) => x.time.localeCompare(y.time));
    expect(lines.map(({ line }) => line)).toEqual(['begin', 'end', 'begin', 'end']);
  });
});

test('a worker’s instances are counted across agents, stay in a restart, and move when an agent stops', async () => {
  const fn = await appOn(a).deploy('work', { format: 'worker', instances: 3 });
  await appOn(b).running('work', 3);
  await eventually(async () => expect((await countOn(fn)).reduce((x, y) => x + y)).toBe(3));
  const ids = () => Promise.all([a, b].map((agent) => agent.containers(fn.id)));
  const before = await ids();
  for (const agent of [a, b]) await agent.ok('POST', '/v2/system/restart', {});
  await sleep(3000);
  expect(await ids()).toEqual(before);

  await appOn(b).deploy('work', { format: 'worker', instances: 3, memory: 129 });
  await eventually(async () =>
    expect((await appOn(a).running('work', 3)).map(({ revision }) => revision)).toEqual([2, 2, 2]),
  );
  await a.stop();
  await eventually(async () => expect(await countOn(fn)).toEqual([0, 3]));
  await a.start();
});

test('a restart of Docker brings workers and min_instances back', async () => {
  const [work, warm] = [
    await appOn(b).status('work'),
    await appOn(b).deploy('warm', { min_instances: 1 }),
  ];
  const before = [...(await b.containers(work.id)), ...(await b.containers(warm.id))];
  await engine('restart', second.folder);
  await eventually(async () => {
    const now = [...(await b.containers(work.id)), ...(await b.containers(warm.id))];
    expect([now.length, now.filter((id) => before.includes(id))]).toEqual([4, []]);
  });
  await appOn(a).running('work', 3);
  for (const { id } of [work, warm]) await a.ok('DELETE', `/v2/fns/${id}`);
});

describe('a function with a volume', () => {
  const add = (row: unknown, body?: Buffer) =>
    request(`${proxy}/t/test/db/add?row=${row}`, { body });
  const rows = async (url: string) =>
    (await request(`${url}/t/test/db/read?file=rows`)).text.trim().split('\n');
  let fn;

  test('runs only where that is, and calls, deploys and commands find it', async () => {
    fn = await appOn(b).deploy('db', { volumes, config: { DATA: '/data' } });
    const load = underLoad(16, (row) => add(row));
    const viaProxy = { HOTFN_API_URL: proxy };
    const body = appOn(a).fields('db', { volumes, memory: 129, config: { DATA: '/data' } });
    const headers = { Authorization: `Bearer ${token}` };
    const deployed = await request(`${proxy}/v2/deploy/apps/test/fns/db`, {
      method: 'PUT',
      headers,
      body,
    }).finally(() => load.stop());
    expect(deployed.status).toBe(200);
    expect(load.results.filter((answer: any) => answer.status !== 200)).toEqual([]);
    expect((await add('large', randomBytes(200_000))).status).toBe(200);
    expect(await rows(proxy)).toHaveLength(load.results.length + 1);
    for (const verb of ['run', 'exec'])
      expect(
        (await a.cli([verb, 'test', 'db', '--', 'tail', '-1', '/data/rows'], { env: viaProxy }))
          .stdout,
      ).toBe('large\n');
    expect((await a.cli(['list', 'volumes', 'test'], { env: viaProxy })).stdout).toMatch(
      /data .* db/,
    );
    const queued = await a.call(`/invoke/${fn.id}`, {
      body: '',
      headers: { 'Fn-Invoke-Type': 'detached' },
    });
    expect((await a.finished(queued.json.call_id)).status).toBe('success');
    expect((await countOn(fn))[0]).toBe(0);
  });

  test('is unavailable while its agent is down, and comes back from a backup on another', async () => {
    const file = join(tempDir(), 'backup.tar.gz');
    const before = await rows(proxy);
    await output(
      'node',
      [HOTFN, 'backup', '--data-dir', b.options.dataDir, '--db', postgres.url, file],
      { env: b.options.env },
    );
    await b.stop();
    await eventually(async () =>
      expect((await add('lost')).json.message).toMatch(/are on the agent/),
    );
    expect((await countOn(fn))[0]).toBe(0);

    await a.ok('PUT', '/v2/deploy/apps/later', { create: true });
    await a.stop();
    const restore = ['restore', '--data-dir', a.options.dataDir, '--db', postgres.url, file];
    await expect(output('node', [HOTFN, ...restore])).rejects.toThrow('--force');
    await output('node', [HOTFN, ...restore, '--force']);
    await a.start();
    expect(await rows(a.url)).toEqual(before);
    expect((await a.ok('GET', '/v2/apps')).items.map(({ name }) => name)).toEqual(['test']);
    expect((await a.ok('GET', `/v2/fns/${fn.id}/calls`)).items.length).toBeGreaterThan(10);
    await appOn(a).logged(
      await appOn(a).deploy('logs', { format: 'job', release: 'echo still logs' }),
      /still logs/,
    );
    await a.ok('DELETE', `/v2/apps/${fn.app_id}?volumes=true`);
  });
});
