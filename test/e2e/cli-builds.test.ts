import { cpSync, readdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { installPackage, tempCache, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { atEnd, docker, output, run, tempDir } from '../support/processes';

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent()));

const cache = { XDG_CACHE_HOME: tempCache(), FN_REGISTRY: undefined };

async function deploy(cwd: string, env = cache) {
  const flags = ['--app', 'demo', '--create-app', '--local', '--output', 'json'];
  const { code, stdout, stderr } = await agent.cli(['deploy', ...flags], { cwd, env });
  if (code !== 0) throw new Error(stderr);
  return { ...JSON.parse(stdout).fn, stderr };
}

const filesIn = (image: string) =>
  docker('run', '--rm', '--network=none', '--entrypoint=find', image, '.');

test('init finds an Express app, whose image has only what it needs', async () => {
  const server = (word: string) => `import express from 'express';
    import { name } from './common/name';
    express().get('/', (req, res) => res.send('${word} ' + name)).listen(process.env.PORT);`;
  const root = writeFolder({
    'common/name.js': "exports.name = 'Ada';",
    'shop/server.ts': server('hello'),
    'shop/.env': 'KEY=1',
    'shop/.npmrc': '',
    'shop/package.json': {
      scripts: { start: 'tsx --env-file=.env server.ts' },
      dependencies: { express: '*' },
      devDependencies: { hono: '*' },
    },
  });
  const cwd = join(root, 'shop');
  symlinkSync('../common', join(cwd, 'common'));
  for (const name of ['express', 'hono']) installPackage(name, cwd);
  expect((await agent.cli(['init'], { cwd })).stderr).toContain('Found a server');
  expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toMatch(
    /runtime: node24\nformat: port\nnetwork: isolated\nexpose: triggers\n[^]*source: \/shop\/\*/,
  );

  const { image, stderr } = await deploy(cwd);
  expect(stderr).toContain('Left out .npmrc.');
  expect(stderr).toContain('layer of dependencies');
  expect(stderr).not.toMatch(/Step \d|\r/);
  expect((await agent.call('/t/demo/shop')).text).toBe('hello Ada');
  const files = await filesIn(image);
  expect(files).toContain('./common/name.js');
  expect(files).not.toMatch(/^\.\/(\.npmrc|node_modules\/hono)$/m);
  expect(await docker('run', '--rm', '--network=none', '--entrypoint=cat', image, '.env')).toBe('');

  writeFolder({ 'server.ts': server('bye') }, cwd);
  expect((await deploy(cwd)).stderr).not.toContain('dependencies');
  expect((await agent.call('/t/demo/shop')).text).toBe('bye Ada');
});

test.each(['hono', 'express'])('the template %s answers invoke and test', async (name) => {
  const cwd = tempDir();
  await agent.cli(['init', '--template', name, '--name', `new-${name}`], { cwd });
  installPackage(name, cwd);
  await deploy(cwd);
  expect((await agent.call(`/t/demo/new-${name}/hello/Ada`)).json).toEqual({
    message: 'Hello Ada',
  });
  const { stdout } = await agent.cli(['invoke', `new-${name}`, '-d', '{"name":"Bo"}']);
  expect(JSON.parse(stdout)).toEqual({ message: 'Hello Bo' });
  const tests = [{ input: { body: {} }, output: { body: { message: 'Hello World' } } }];
  writeFolder({ 'test.json': { tests } }, cwd);
  expect((await agent.cli(['test'], { cwd, env: cache })).stdout).toContain('1 passed, 0 failed');
});

test('the template workflow takes an approval that comes at once', async () => {
  const cwd = tempDir();
  await agent.cli(['init', '--template', 'workflow', '--name', 'orders'], { cwd });
  expect(readdirSync(cwd)).toEqual(['func.yml', 'workflow.yaml']);
  expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toContain('keep_events: true');
  const { app_id } = await deploy(cwd);
  const { status, json } = await agent.call('/t/demo/orders', { body: { id: 7 } });
  expect(status).toBe(202);
  const event = { type: 'order.approved', source: 'test', subject: '7', data: { by: 'Ada' } };
  await agent.ok('POST', `/v2/apps/${app_id}/events`, event);
  const record = await agent.finished(json.call_id);
  expect([record.status, record.output]).toEqual(['success', { id: 7, approval: { by: 'Ada' } }]);
});

test('a base that has npm installs in a container of its own', async () => {
  const { connectEngine } = require('../../dist/engine');
  const { inContainer } = require('../../dist/cli/build/dependencies/in-container');
  const context = writeFolder({
    Dockerfile: 'FROM hotfn/node24\nCOPY npm /npm\nENV PATH=/npm/bin:$PATH',
    'npm/bin/npm': '',
  });
  const npm = dirname(dirname(realpathSync(await output('sh', ['-c', 'command -v npm']))));
  cpSync(npm, join(context, 'npm'), { recursive: true, dereference: true });
  await output('ln', ['-sf', 'npm-cli.js', join(context, 'npm/bin/npm')]);
  const image = await docker('build', '--quiet', context);
  atEnd(() => docker('rmi', image));

  const dir = writeFolder({
    'lib/package.json': { name: 'lib', version: '1.0.0' },
    'my app/package.json': {
      dependencies: { lib: 'file:../lib' },
      scripts: { postinstall: 'pwd > node_modules/where' },
    },
  });
  const commands = [{ cwd: 'my app', words: ['npm', 'install', '--offline', '--install-links'] }];
  await inContainer(await connectEngine(), 'node24', image).run({ commands }, dir, { log() {} });
  const read = (path: string) => readFileSync(join(dir, 'my app/node_modules', path), 'utf8');
  expect([read('where'), read('lib/package.json')]).toEqual([
    '/install/my app\n',
    expect.stringContaining('1.0.0'),
  ]);
});

test("an install runs on the full image of the runtime's version and Debian release", async () => {
  const { connectEngine } = require('../../dist/engine');
  const { inContainer } = require('../../dist/cli/build/dependencies/in-container');
  const imageWith = async (tag: string, line: string) => {
    await docker('build', '--tag', tag, writeFolder({ Dockerfile: `FROM hotfn/node20\n${line}` }));
    atEnd(() => docker('rmi', tag));
    return tag;
  };
  const slim = await imageWith(
    'hotfn-test/slim',
    'RUN echo VERSION_CODENAME=made >/etc/os-release',
  );
  const site = inContainer(await connectEngine(), 'node20', slim);
  const install = async () => {
    const [dir, lines] = [tempDir(), [] as string[]];
    const commands = [{ cwd: '.', words: ['sh', '-c', 'echo "tools: $TOOLS"'] }];
    await site.run({ commands }, dir, { log: (line: string) => lines.push(line) });
    return lines.filter((line) => /^(Installing|tools)/.test(line));
  };
  expect(await install()).toEqual([expect.stringContaining('no git and no compiler'), 'tools: ']);
  await imageWith('node:20-made', 'ENV TOOLS=git');
  expect(await install()).toEqual(['Installing on node:20-made', 'tools: git']);
});

test('Python is compiled, and prune removes an image only once no revision uses it', async () => {
  const env = { ...cache, XDG_CACHE_HOME: tempCache() };
  const cwd = writeFolder({
    'func.yml': 'name: pruned\nversion: 0.0.1\nruntime: python\nhandler: a.run',
    'a.py': `def run(event): return "${env.XDG_CACHE_HOME}"`,
  });
  const { image, id } = await deploy(cwd, env);
  expect(await filesIn(image)).toMatch(/__pycache__\/a\..*\.pyc/);
  const [named, unused] = ['pruned:0.0.3', 'pruned:0.0.4'];
  for (const version of [named, unused]) {
    await agent.cli(['bump'], { cwd });
    await agent.cli(['build'], { cwd: writeFolder({ version }, cwd), env });
  }
  await docker('tag', named, 'hotfn-test/mine');
  atEnd(() => docker('rmi', named, 'hotfn-test/mine'));

  const prune = async (...args: string[]) => (await agent.cli(['prune', ...args], { env })).stdout;
  const exists = async (name: string) => (await run('docker', ['inspect', name])).code === 0;
  expect([await prune('--dry-run'), await exists(unused)]).toEqual([
    `Would remove ${unused}\n`,
    true,
  ]);
  expect([await prune(), await exists(unused)]).toEqual([`Removed ${unused}\n`, false]);
  await agent.ok('DELETE', `/v2/fns/${id}`);
  await eventually(async () => expect(await prune()).toBe(`Removed ${image}\n`));
  expect(await exists(named)).toBe(true);
});
