// A preview from `hotfn deploy --preview`, with a deploy token, until it expires.
import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent } from '../support/agent';
import { appOn } from '../support/apps';
import { writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { output, tempDir } from '../support/processes';

const DAY_MS = 86_400_000;

test('a branch is deployed beside its app, and is removed a week after its last deploy', async () => {
  const agent = await startAgent({ driver: 'process', token: 'admin-token', skipsTime: true });
  const shop = await agent.app('shop');
  const create = (keys: object) => agent.ok('POST', `/v2/apps/${shop.id}/tokens`, keys);
  const [ci, plain] = [await create({ name: 'ci', scopes: ['deploy'] }), await create({})];
  await agent.ok('PUT', `/v2/apps/${shop.id}/secrets/KEY`, { value: 'production' });
  await agent.ok('PUT', `/v2/apps/${shop.id}/secrets/KEY?previews=true`, { value: 'previews' });
  const cwd = writeFolder({
    'app.yaml': { name: 'shop' },
    'func.yml': {
      ...{
        name: 'web',
        runtime: 'node',
        handler: 'index.handler',
        private: true,
        secrets: ['KEY'],
      },
      triggers: [{ name: 'site', type: 'http', source: '/', host: 'shop.example' }],
      environments: { preview: { config: { MODE: 'trial' } } },
    },
    'index.js': 'exports.handler = () => [process.env.MODE, process.env.KEY];',
  });
  const git = (...args: string[]) =>
    output('git', ['-c', 'user.name=t', '-c', 'user.email=t@example.com', ...args], { cwd });
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'First']]) await git(...args);

  const deployed = await agent.cli(['deploy', '--preview', 'Fix/Login'], {
    cwd,
    env: { HOTFN_TOKEN: ci.token },
  });
  expect([deployed.stdout, deployed.stderr]).toEqual([
    expect.stringContaining('https://fix-login.shop.example/'),
    expect.any(String),
  ]);
  const visit = ({ token }) =>
    agent.call('/', {
      headers: { Host: 'fix-login.shop.example', Authorization: `Bearer ${token}` },
    });
  expect((await visit(ci)).json).toEqual(['trial', 'previews']);
  expect((await visit(plain)).status).toBe(401);
  expect(await git('status', '--porcelain')).toBe('');

  const historyOf = async ({ id }) => (await agent.ok('GET', `/v2/apps/${id}/history`)).items;
  const previews = async () => (await agent.ok('GET', `/v2/apps/${shop.id}/previews`)).items;
  const commit = await git('rev-parse', 'HEAD');
  expect((await historyOf((await previews())[0]))[0]).toMatchObject({
    author: 'ci',
    git: { commit, clean: true },
  });

  await agent.skip(6 * DAY_MS);
  for (const branch of ['Fix/Login', 'other'])
    await agent.ok('POST', `/v2/apps/${shop.id}/previews`, { branch });
  await agent.skip(6 * DAY_MS);
  await agent.ok('DELETE', `/v2/apps/${shop.id}/previews/other`);
  expect(await previews()).toMatchObject([{ name: 'shop-fix-login' }]);
  await agent.skip(DAY_MS);
  await agent.skipUntil(10_000, async () => expect(await previews()).toEqual([]));
  expect((await historyOf(shop))[0]).toMatchObject({
    author: 'hotfn',
    text: 'Deleted the expired preview shop-fix-login, of the branch Fix/Login',
  });
});

test('a preview’s worker stops when the preview is idle, and runs again before its server does', async () => {
  const agent = await startAgent({ driver: 'process', skipsTime: true });
  await agent.ok('POST', `/v2/apps/${(await agent.app('shop')).id}/previews`, { branch: 'x' });
  const [production, preview] = [appOn(agent, 'shop'), appOn(agent, 'shop-x')];
  const config = { DATA: tempDir() };
  const healthcheck = { command: ['sh', '-c', 'test -s "$DATA/writers"'] };
  await production.deploy('mail', { format: 'worker', healthcheck: { command: 'true' } });
  await preview.deploy('mail', { format: 'worker', healthcheck, config });
  await preview.deploy('web', { idle_timeout: 1, config });
  await preview.running('mail', 1);

  await agent.skipUntil(16 * 60_000, async () =>
    expect((await preview.status('mail')).worker).toEqual({ wanted: 0, instances: [] }),
  );
  await production.running('mail', 1);
  const writers = join(config.DATA, 'writers');
  await eventually(() => expect(readFileSync(writers, 'utf8').match(/^end/gm)).toHaveLength(2));
  rmSync(writers);

  const { instance } = (await preview.get('/web/')).json;
  expect(readFileSync(writers, 'utf8')).toMatch(RegExp(`^start \\S+\\nstart ${instance}\\n`));
  await preview.running('mail', 1);
});
