import { appendFileSync, chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { tempCache, writeFolder } from '../support/deploy-folder';
import { tempDir } from '../support/processes';

let docker: TestAgent;
let plain: TestAgent;
beforeAll(async () => {
  [docker, plain] = await Promise.all([startAgent(), startAgent({ driver: 'process' })]);
});

const env = { XDG_CACHE_HOME: tempCache(), FN_REGISTRY: undefined };

const tryDeploy = (agent: TestAgent, cwd: string, ...args: string[]) =>
  agent.cli(['deploy', '--app', 'demo', '--create-app', '--local', ...args], { cwd, env });

async function deploy(agent: TestAgent, cwd: string, ...args: string[]) {
  const { code, stdout, stderr } = await tryDeploy(agent, cwd, '--output', 'json', ...args);
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}

const handler = (name: string, keys = '') =>
  `name: ${name}\nruntime: node\nhandler: index.run\n${keys}`;
const returning = (expression: string) => `exports.run = async (event) => ${expression};`;

describe('init gives a function that works', () => {
  test.each([
    ['node', 'docker'],
    ['python', 'docker'],
    ['docker', 'docker'],
    ['node', 'process'],
    ['python', 'process'],
  ])('%s, with the %s driver', async (runtime, driver) => {
    const [agent, cwd, name] = [driver === 'docker' ? docker : plain, tempDir(), `new-${runtime}`];
    await agent.cli(['init', '--runtime', runtime, '--trigger', 'http', name], { cwd });
    expect((await deploy(agent, cwd, name)).fn).toMatchObject({ name, version: '0.0.2' });
    const { json } = await agent.call(`/t/demo/${name}`, { body: { name: 'Ada' } });
    expect(json).toEqual({ message: 'Hello Ada' });
  });

  test('faaslang', async () => {
    const cwd = tempDir();
    await docker.cli(['init', '--runtime', 'faaslang', 'service'], { cwd });
    await deploy(docker, cwd, 'service');
    expect((await docker.call('/s/demo/service/add?a=2&b=3')).json).toBe(5);
  });

  test('and never replaces code', async () => {
    const cwd = writeFolder({ 'func.py': 'mine' });
    expect((await plain.cli(['init', '--name', 'a', '-m', '256'], { cwd })).code).toBe(0);
    expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toMatch(/runtime: python[^]*memory: 256/);
    expect((await plain.cli(['init'], { cwd })).stderr).toContain('--force');
    expect((await plain.cli(['init', '--name', 'b', '--force'], { cwd })).code).toBe(0);
    expect(readFileSync(join(cwd, 'func.py'), 'utf8')).toBe('mine');
  });
});

test('a build runs its steps, installs dependencies, and makes private files readable', async () => {
  const dir = writeFolder({
    'func.yml': handler('built', 'build:\n  - echo made > made.txt\n'),
    'index.js': returning("require('dep') + ' ' + require('fs').readFileSync('made.txt')"),
    'package.json': '{"dependencies":{"dep":"file:dep","@hotfn/fdk":"*"}}',
    'dep/package.json': '{"name":"dep","version":"1.0.0"}',
    'dep/index.js': 'module.exports = "installed";',
  });
  chmodSync(join(dir, 'index.js'), 0o600);
  await deploy(docker, dir);
  expect((await docker.cli(['invoke', 'built'])).stdout).toBe('installed made\n');
  expect(existsSync(join(dir, 'node_modules'))).toBe(false);
});

test('a function that cannot start shows its exit code and stderr, and the old one serves on', async () => {
  // The images make this the two-stage build of a project from `fn init`.
  const images = 'build_image: hotfn/node\nrun_image: hotfn/node\n';
  const dir = writeFolder({
    'func.yml': `schema_version: 20180708\nname: fragile\nruntime: node\n${images}`,
    'func.js': "require('@hotfn/fdk').handle(() => 'old');",
  });
  await deploy(docker, dir);
  writeFolder({ 'func.js': "console.error('no database'); process.exit(7);" }, dir);
  const cause = /code:? 7[^]*\| no database/;
  expect(await tryDeploy(docker, dir)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(cause),
  });
  expect((await docker.cli(['invoke', 'fragile'])).stdout).toBe('old');

  await docker.cli(['update', 'function', 'demo', 'fragile', '--image', 'fragile:0.0.2']);
  expect(await docker.cli(['invoke', 'fragile'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(cause),
  });
});

test('comments survive; what the file no longer declares goes, and what was set by hand stays', async () => {
  const file = (version: string, name: string) =>
    handler('tidy', `version: ${version} # raised by CI\n\n# Settings\nconfig:\n  ${name}: 1\n`) +
    `triggers:\n- {name: ${name}, type: http, source: /${name}}\n`;
  const dir = writeFolder({
    'app.yaml': 'name: demo\nconfig:\n  old: 1\n',
    'func.yml': file('1.0.0', 'old'),
    'index.js': returning('1'),
  });
  await deploy(plain, dir);
  expect(readFileSync(join(dir, 'func.yml'), 'utf8')).toBe(file('1.0.1', 'old'));
  await plain.cli(['config', 'app', 'demo', 'hand', '2']);
  await plain.cli(['config', 'function', 'demo', 'tidy', 'hand', '2']);
  await plain.cli(['create', 'trigger', 'demo', 'tidy', 'hand', '--source', '/hand']);

  writeFolder({ 'app.yaml': 'name: demo\n', 'func.yml': file('1.0.1', 'new') }, dir);
  expect((await deploy(plain, dir)).fn.config).toEqual({ new: '1', hand: '2' });
  expect((await plain.app('demo')).config).toEqual({ hand: '2' });
  const statuses = ['old', 'new', 'hand'].map(
    async (path) => (await plain.call(`/t/demo/${path}`)).status,
  );
  expect(await Promise.all(statuses)).toEqual([404, 200, 200]);
});

test('with the process driver, a revision keeps its code when the folder changes', async () => {
  const dir = writeFolder({ 'func.yml': handler('kept'), 'index.js': returning('"one"') });
  await deploy(plain, dir, '--no-bump');
  await deploy(plain, writeFolder({ 'index.js': returning('"two"') }, dir), '--no-bump');
  expect((await plain.cli(['invoke', 'kept'])).stdout).toBe('two');
  await plain.cli(['rollback', 'kept']);
  expect((await plain.cli(['invoke', 'kept'])).stdout).toBe('one');

  const { stderr } = await tryDeploy(plain, writeFolder({ Dockerfile: 'FROM scratch' }, dir));
  expect(stderr).toContain('needs Docker');
});

test('deploy refuses before it builds or bumps', async () => {
  const text = handler('picky', 'expects:\n  config:\n  - {name: DB_URL, required: true}\n');
  const cwd = writeFolder({ 'func.yml': text });
  const refusal = async (...args: string[]) => {
    const { code, stderr } = await docker.cli(['deploy', ...args], { cwd, env });
    return code === 1 && stderr;
  };
  expect(await refusal('--local')).toContain('name the app');
  expect(await refusal('--local', '--app', 'absent')).toContain('--create-app');
  expect(await refusal('--local', '--remote', '--app', 'demo')).toContain('cannot be used with');
  expect(await refusal('--local', '--app', 'demo', '--create-app')).toContain(
    'func.yml:6: expects.config[0]: DB_URL is not set',
  );
  expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toBe(text);

  appendFileSync(join(cwd, 'func.yml'), 'memory: lots\n');
  expect(await refusal()).toBe('hotfn: func.yml:7: memory: must be a number, not "lots"\n');
});

test('hotfn test reports each failure, and exits with 1', async () => {
  const tests = [
    { name: 'any key order', input: { body: { a: 1, b: 2 } }, output: { body: { b: 2, a: 1 } } },
    { name: 'wrong', input: { body: 'x' }, output: { body: 'y' } },
    { name: 'no error', input: { body: 'x' }, err: 'boom' },
  ];
  const cwd = writeFolder({
    'func.yml': handler('echo'),
    'index.js': returning('event'),
    'test.json': JSON.stringify({ tests }),
  });
  const { code, stdout } = await plain.cli(['test'], { cwd, env });
  expect(stdout).toMatch(
    /^ok +any key order\nFAIL +wrong\n +expected: "y"\n +got: +x\nFAIL +no error/,
  );
  expect(stdout).toContain('1 passed, 2 failed');
  expect(code).toBe(1);
});

test('a deploy says which triggers it removed, and warns of a chain that leads nowhere', async () => {
  const trigger = 'triggers: [{ name: old, type: http, source: /old }]\n';
  const dir = writeFolder({ 'func.yml': handler('told', trigger), 'index.js': returning('1') });
  await deploy(plain, dir);
  writeFolder({ 'func.yml': handler('told', 'on_failure: nobody\n') }, dir);
  expect(await tryDeploy(plain, dir)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('removed the trigger old'),
    stderr: expect.stringMatching(/func.yml:\d+: on_failure: the app demo has no function nobody/),
  });
});

test('a handler that is run as a program, and a timeout over the agent’s, are told the fix', async () => {
  const keys = 'schema_version: 20180708\nname: lost\nruntime: node\n';
  const dir = writeFolder({ 'func.yml': keys, 'func.js': returning('1') });
  expect((await tryDeploy(plain, dir)).stderr).toContain('use an FDK or a `handler`');
  writeFolder({ 'func.yml': `${keys}timeout: 500\n` }, dir);
  expect((await tryDeploy(plain, dir)).stderr).toContain('at most 300, the agent’s --max-timeout');
});
