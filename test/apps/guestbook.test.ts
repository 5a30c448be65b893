// examples/guestbook through all that happens to an application, with no row lost.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { buildDebianImage } from '../support/debian-image';
import { copyExample } from '../support/deploy-folder';
import { startEngine } from '../support/engine';
import { eventually, sleep, underLoad } from '../support/http';
import { docker, HOTFN, output, tempDir } from '../support/processes';

const REDIS = 'hotfn-test/redis';
const headers = { Host: 'guestbook.localhost' };
const folder = copyExample('guestbook');
const signed: string[] = [];
let agent: TestAgent;

function edit(file: string, from: string, to: string) {
  const text = readFileSync(join(folder, file), 'utf8');
  expect(text).toContain(from);
  writeFileSync(join(folder, file), text.replace(from, to));
}

async function deploy() {
  const result = await agent.cli(['deploy', '--all', '--create-app', '--local'], {
    cwd: folder,
    env: agent.options.env,
  });
  expect(result).toMatchObject({ code: 0 });
  return result;
}

async function sign(text: string) {
  const { status } = await agent.call('/api/entries', { headers, body: { text } });
  if (status === 201) signed.push(text);
  return status;
}

const signing = (prefix: string) =>
  underLoad(2, (n) => sleep(200).then(() => sign(`${prefix} ${n}`)));

const expectPublished = (texts: string[]) =>
  eventually(async () => {
    const { json } = await agent.call('/api/entries', { headers });
    expect(json.map(({ text }) => text)).toEqual(expect.arrayContaining(texts));
  });

beforeAll(async () => {
  await buildDebianImage(REDIS, [], ['/usr/bin/redis-server', '/usr/bin/redis-cli']);
  edit('redis/func.yml', 'redis:8', REDIS);
  edit('api/func.yml', '    healthcheck:', '    idle_timeout: 2\n    healthcheck:');
  agent = await startAgent({ defaultNetwork: true });
});

test('it deploys, serves its page, and publishes an entry through its worker', async () => {
  const { stdout, stderr } = await deploy();
  expect(stdout).toContain('http://guestbook.localhost:');
  expect(stderr).toContain('create table entries');
  expect((await agent.call('/', { headers })).text).toContain('<h1>Guestbook</h1>');
  expect(await sign('first')).toBe(201);
  await expectPublished(['first']);
});

test('its nightly job deletes what the worker has rejected', async () => {
  await agent.call('/api/entries', { headers, body: { text: 'see https://spam.example' } });
  const app = appOn(agent, 'guestbook');
  await app.logged(await app.status('api-moderator'), /entry 2: rejected/);
  await agent.cli(['invoke', 'guestbook', 'api-cleanup']);
  await app.logged(await app.status('api-cleanup'), /deleted 1 rejected/);
});

test('a deploy with a migration, and of Redis itself, fails no request', async () => {
  edit('api/migrate.js', '\n];', '\n  `alter table entries add column mood text`,\n];');
  edit('redis/func.yml', 'format: worker', 'format: worker\nmemory: 129');
  const load = signing('during a deploy');
  expect((await deploy().finally(() => load.stop())).stderr).toContain('add column mood');
  expect([...new Set(load.results)]).toEqual([201]);
  await expectPublished(signed);
});

test('an idle period loses nothing', async () => {
  await eventually(async () =>
    expect((await appOn(agent, 'guestbook').status('api-web')).containers).toBe(0),
  );
  await expectPublished(signed);
});

test('nor does kill -9 of the agent, which Redis and the worker outlive', async () => {
  const workers = async () =>
    (await docker('ps', '--format={{.Names}} {{.ID}}'))
      .split('\n')
      .filter((line) => /guestbook-(redis|api-moderator)/.test(line))
      .sort();
  const before = await workers();
  const load = signing('around a crash');
  await load.progress(4);
  await agent.stop('SIGKILL');
  await agent.start();
  await load.progress(4);
  await load.stop();
  await expectPublished(signed);
  expect([before.length, await workers()]).toEqual([2, before]);
});

test('nor does a backup that is taken under load, and restored on an empty engine', async () => {
  const file = join(tempDir(), 'backup.tar.gz');
  const load = signing('around a backup');
  await load.progress(4);
  const saved = [...signed];
  await output('node', [HOTFN, 'backup', '--data-dir', agent.options.dataDir, file]).finally(() =>
    load.stop(),
  );
  expect([...new Set(load.results)]).toEqual([201]);
  expect(await agent.stop()).toBe(0);

  const { DOCKER_HOST } = await startEngine(REDIS);
  const dataDir = tempDir();
  await output('node', [HOTFN, 'restore', '--data-dir', dataDir, file], { env: { DOCKER_HOST } });
  agent = await startAgent({ dataDir, env: { DOCKER_HOST }, defaultNetwork: true });
  expect((await deploy()).stderr).not.toContain('create table');
  expect(await sign('after a restore')).toBe(201);
  await expectPublished([...saved, 'after a restore']);
  const check = `console.log(require('./database').prepare('pragma integrity_check').get().integrity_check)`;
  expect((await agent.cli(['run', 'guestbook', 'api-web', '--', 'node', '-e', check])).stdout).toBe(
    'ok\n',
  );
});
