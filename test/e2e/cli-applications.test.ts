import { startAgent, type TestAgent } from '../support/agent';
import { tempCache, writeFolder } from '../support/deploy-folder';

let docker: TestAgent;
let plain: TestAgent;
const env = { XDG_CACHE_HOME: tempCache() };

beforeAll(async () => {
  [docker, plain] = await Promise.all([
    startAgent({ defaultNetwork: true }),
    startAgent({ driver: 'process' }),
  ]);
});

async function deploy(agent: TestAgent, cwd: string, ...flags: string[]) {
  const result = await agent.cli(['deploy', '--app', 'shop', '--create-app', '--local', ...flags], {
    cwd,
    env,
  });
  expect(result).toMatchObject({ code: 0 });
  return result;
}

test('a folder with a page is served at the URL that deploy prints', async () => {
  const cwd = writeFolder({ 'index.html': 'home', '.env': 'A=secret' });
  await docker.cli(['init', '--name', 'web'], { cwd });
  const Host = `web.shop.localhost:${new URL(docker.url).port}`;
  expect((await deploy(docker, cwd)).stdout).toContain(`http://${Host}/`);
  expect((await docker.call('/', { headers: { Host } })).text).toBe('home');
  expect((await docker.call('/.env', { headers: { Host } })).status).toBe(404);
});

test('processes are deployed, compared and removed together', async () => {
  const web = { format: 'port', triggers: [{ name: 'web', type: 'http', source: '/*' }] };
  const keys = { name: 'a', runtime: 'node', release: 'npm run migrate' };
  const cwd = writeFolder({
    'func.yml': { ...keys, processes: { web, hook: { handler: 'hook.run' } } },
    'package.json': { scripts: { start: 'tsx web.ts', migrate: 'echo migrating' } },
    'web.ts': `require('http').createServer((_: never, res: any) => res.end('web')).listen(process.env.PORT)`,
    'hook.js': `exports.run = () => 'hook'`,
  });
  expect((await deploy(plain, cwd)).stderr.match(/migrating/g)).toHaveLength(1);
  expect((await plain.call('/t/shop/')).text).toBe('web');
  expect((await plain.cli(['invoke', 'shop', 'a-hook'])).stdout).toContain('hook');
  expect((await deploy(plain, cwd, '--changed')).stdout).toMatch(
    /Unchanged shop\/a-web[^]*Unchanged shop\/a-hook/,
  );

  writeFolder({ 'func.yml': { ...keys, processes: { web } } }, cwd);
  expect((await deploy(plain, cwd, '--dry-run')).stdout).toContain('Would delete shop/a-hook');
  expect((await deploy(plain, cwd, '--changed')).stdout).toContain('Deleted shop/a-hook');
});
