import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent, type TestFn } from '../support/agent';
import { underLoad } from '../support/http';
import { freePort, HOTFN, run, tempDir } from '../support/processes';

const hotfn = (command: string, file: string, dataDir: string, ...flags: string[]) =>
  run('node', [HOTFN, command, file, '--data-dir', dataDir, ...flags]);
const refusal = (cause: string) => ({ code: 1, stderr: expect.stringContaining(cause) });

let agent: TestAgent;
let fn: TestFn;
let file: string;
let acceptedBefore: string[];

beforeAll(async () => {
  agent = await startAgent({ driver: 'process' });
  await agent.ok('PUT', `/v2/apps/${(await agent.app()).id}/secrets/API_KEY`, { value: 'sesame' });
  fn = await agent.fn({ secrets: ['API_KEY'] });
  file = join(tempDir(), 'backup.tar.gz');
});

test('a backup is private, and fails no call of an agent that is writing', async () => {
  const load = underLoad(2, () => fn.detach('', { 'Fn-Delay': '1h' }));
  await load.progress(20);
  acceptedBefore = [...load.results] as string[];
  expect(await hotfn('backup', file, agent.options.dataDir)).toMatchObject({ code: 0, stderr: '' });
  expect((await load.stop()).filter((result) => result instanceof Error)).toEqual([]);
  expect(statSync(file).mode & 0o777).toBe(0o600);
});

test('another machine gets the functions, the secrets and the queue from it', async () => {
  const dataDir = join(tempDir(), 'new');
  expect((await hotfn('restore', file, dataDir)).code).toBe(0);
  const other = await startAgent({ dataDir, driver: 'process' });
  expect((await other.call(fn.path, { headers: { 'X-Do': 'secret' } })).text).toBe('sesame');
  for (const id of acceptedBefore)
    expect((await other.ok('GET', `/v2/calls/${id}`)).status).toBe('pending');
});

test('a backup replaces only another backup', async () => {
  const { dataDir } = agent.options;
  for (const target of [join(dataDir, 'hotfn.db'), join(dataDir, 'secrets.key'), dataDir])
    expect(await hotfn('backup', target, dataDir)).toMatchObject(refusal('is not a backup'));
  expect(await hotfn('backup', file, tempDir())).toMatchObject(refusal('there is no database'));
  const postgres = `postgres://127.0.0.1:${await freePort()}`;
  expect(await hotfn('backup', file, dataDir, '--db', postgres)).toMatchObject(
    refusal('ECONNREFUSED'),
  );
  expect((await hotfn('backup', file, dataDir)).code).toBe(0);
});

test('a restore needs a stopped agent, a whole backup and --force, and keeps what was there', async () => {
  const { dataDir } = agent.options;
  await agent.app('later');
  expect(await hotfn('restore', file, dataDir, '--force')).toMatchObject(refusal('stop it first'));
  await agent.stop('SIGKILL');
  expect(await hotfn('restore', file, dataDir)).toMatchObject(refusal('--force'));

  const [cut, whole] = [join(tempDir(), 'cut.tar.gz'), readFileSync(file)];
  const before = readdirSync(dataDir);
  for (const bytes of [whole.subarray(0, whole.length >> 1), whole.subarray(0, -4), 'text']) {
    writeFileSync(cut, bytes);
    expect(await hotfn('restore', cut, dataDir, '--force')).toMatchObject(refusal('damaged'));
    expect(readdirSync(dataDir)).toEqual(before);
  }

  const [, kept] = /is now in (.*)/.exec((await hotfn('restore', file, dataDir, '-f')).stderr)!;
  expect(existsSync(join(kept, 'secrets.key'))).toBe(true);
  const appsOf = async (one: TestAgent) =>
    (await one.ok('GET', '/v2/apps')).items.map(({ name }) => name);
  expect(await appsOf(await agent.start())).toEqual(['test']);
  expect(await appsOf(await startAgent({ dataDir: kept, driver: 'process' }))).toEqual([
    'later',
    'test',
  ]);
});
