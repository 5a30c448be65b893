import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { tempCache, writeFolder } from '../support/deploy-folder';
import { eventually } from '../support/http';
import { HOTFN, run } from '../support/processes';

const token = 'a-token-for-these-tests';
let agent: TestAgent;
beforeAll(async () => {
  agent = await startAgent({ driver: 'process', token });
  await agent.app('demo');
});

const env = { XDG_CACHE_HOME: tempCache() };
const deploy = (cwd: string, ...args: string[]) =>
  agent.cli(['deploy', '--app', 'demo', ...args], { cwd, env });
const FUNC = 'version: 1.0.0\nruntime: node24\nhandler: a.run\n';
const returning = (value: unknown) => `exports.run = () => ${JSON.stringify(value)};`;

test('--changed skips what the agent has, and --dry-run says what differs', async () => {
  const cwd = writeFolder({
    'one/func.yml': FUNC,
    'one/a.js': returning(1),
    'two/func.yml': FUNC,
    'two/a.js': returning(2),
  });
  const read = (name: string) => readFileSync(join(cwd, name, 'func.yml'), 'utf8');
  await deploy(cwd, '--all');
  const keys = 'memory: 256\nconfig: {URL: hidden}\n';
  writeFolder({ 'two/func.yml': read('two') + keys, 'two/a.js': returning(3) }, cwd);
  expect((await deploy(cwd, '--all', '--dry-run')).stdout).toBe(
    'No change to demo/one\nWould update demo/two\n  ~ code\n  ~ memory: 128 -> 256\n  + config.URL\n',
  );
  expect((await deploy(cwd, '--all', '--changed')).stdout).toBe(
    'Unchanged demo/one, revision 1\nDeployed demo/two, revision 2\n',
  );
  expect([read('one'), read('two')].map((text) => text.split('\n')[0])).toEqual([
    'version: 1.0.1',
    'version: 1.0.2',
  ]);
  await agent.cli(['rollback', 'demo', 'two']);
  expect((await deploy(cwd, '--changed', 'two')).stdout).toContain('Deployed demo/two');
});

test('a failed deploy shows its step’s output, and leaves the version as it was', async () => {
  const text = `name: broken\n${FUNC}build: ['echo made', 'echo oops; test -e fine']\n`;
  const cwd = writeFolder({ 'func.yml': text, 'a.js': 'process.exit(3)' });
  const { code, stderr } = await deploy(cwd);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/made: done in [^|]*\| oops\n/)]);
  const started = await deploy(writeFolder({ fine: '' }, cwd), '--verbose');
  expect([started.code, started.stderr]).toEqual([
    1,
    expect.stringMatching(/\| made\n[^]*code: 3/),
  ]);
  expect(readFileSync(join(cwd, 'func.yml'), 'utf8')).toBe(text);
});

test('a deploy prints a domain’s URL and starts a canary, and prune spares what revisions use', async () => {
  const trigger = 'triggers: [{name: a, type: http, source: /a, host: shop.example}]';
  const cwd = writeFolder({ 'func.yml': `name: site\n${FUNC}${trigger}`, 'a.js': returning('a') });
  expect((await deploy(cwd)).stdout).toContain('  http  https://shop.example/a\n');
  const { stderr } = await deploy(writeFolder({ 'a.js': returning('b') }, cwd), '--canary', '10');
  expect(stderr).toContain('The canary, revision 2, has 10% of calls');
  expect((await agent.cli(['traffic', 'demo', 'site'])).stdout).toMatch(/1 +90%\n2 +10%/);

  const copies = join(env.XDG_CACHE_HOME, 'hotfn/functions');
  await agent.cli(['prune'], { env });
  const before = readdirSync(copies).length;
  expect((await agent.call('/a', { headers: { Host: 'shop.example' } })).status).toBe(200);
  await agent.cli(['delete', 'function', 'demo', 'site']);
  await eventually(async () => {
    await agent.cli(['prune'], { env });
    expect(readdirSync(copies)).toHaveLength(before - 2);
  });
});

test('config and secrets are imported whole, or not at all', async () => {
  const cwd = writeFolder({
    good: '\uFEFF# Keys\r\nexport A="one\r\ntwo"\r\nB=${A} # why\r\n',
    bad: 'C=1\nnot a setting\n',
  });
  const { id } = await agent.app('imported');
  for (const kind of ['config', 'secret']) {
    expect(await agent.cli([kind, 'import', 'imported', 'bad'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/bad:2: .*\nNothing was set/),
    });
    expect(await agent.cli([kind, 'import', 'imported', 'good'], { cwd })).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/good:4: .* not expanded/),
    });
  }
  expect((await agent.app('imported')).config).toEqual({ A: 'one\ntwo', B: '${A}' });
  const { items } = await agent.ok('GET', `/v2/apps/${id}/secrets`);
  expect(items.map(({ name }) => name)).toEqual(['A', 'B']);
});

test('a context names an agent and its token, and those of fn are read', async () => {
  const HOME = writeFolder({
    '.fn/config.yaml': 'current-context: old',
    '.fn/contexts/old.yaml': `provider: default\napi-url: ${agent.url}/v2`,
  });
  const unset = ['API_URL', 'TOKEN', 'CONTEXT'].flatMap((name) => [`HOTFN_${name}`, `FN_${name}`]);
  const bare = {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    HOME,
    XDG_CONFIG_HOME: '',
  };
  const hotfn = (line: string, input?: string) =>
    run('node', [HOTFN, ...line.split(' ')], { env: bare, input });

  expect((await hotfn('list apps')).stderr).toContain('admin token');
  await hotfn(`create context server --api-url ${agent.url} --token-file -`, `${token}\n`);
  expect(statSync(join(HOME, '.config/hotfn/contexts/server.yaml')).mode & 0o777).toBe(0o600);
  expect((await hotfn('list apps --context server')).stdout).toContain('demo');
  await hotfn('use context server');
  expect((await hotfn('list contexts')).stdout).toMatch(/^ +old .*\n\* +server /m);
  expect((await hotfn('inspect context')).stdout).not.toContain(token);
  expect((await hotfn('delete context old')).stderr).toContain('belongs to `fn`');
});

test('bash completes commands, flags and the agent’s names', async () => {
  const script = `eval "$(${HOTFN} completion bash)"
    try() { COMP_WORDS=(${HOTFN} "$@"); COMP_CWORD=$#; _hotfn; echo "\${COMPREPLY[*]}"; }
    try dep; try deploy --dry; try list functions de`;
  const { stdout } = await run('bash', ['-c', script], {
    env: { HOTFN_API_URL: agent.url, HOTFN_TOKEN: token },
  });
  expect(stdout).toBe('deploy\n--dry-run\ndemo\n');
});
