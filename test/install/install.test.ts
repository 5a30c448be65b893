import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/agent';
import { readPage } from '../support/markdown';
import { output, run, tempDir } from '../support/processes';
import { useInstalled } from '../support/use-installed';

const { obtainInterpreter } = require('../../dist/engine');

// These run the README's own commands on the last commit, with the npm registry, as a user would.
const GIT_URL = `git+file://${ROOT}`;
const [FROM_CLONE, FROM_GIT] = readPage('README.md').match(/npm install -g [^`\n]+/g);

describe.each([
  ['10', '20'],
  ['11', '22'],
  ['12', '24'],
])('npm %s on Node %s, with no compiler', (npm, node) => {
  const tools = tempDir();
  const bin = join(tools, 'bin');
  const { PATH } = process.env;

  beforeAll(async () => {
    await output('npm', ['install', '--prefix', tools, '--no-audit', `npm@${npm}`]);
    mkdirSync(bin);
    symlinkSync(await obtainInterpreter(`node${node}`), join(bin, 'node'));
    symlinkSync(join(tools, 'node_modules/npm/bin/npm-cli.js'), join(bin, 'npm'));
    for (const name of ['cc', 'c++', 'gcc', 'g++', 'make'])
      symlinkSync('/bin/false', join(bin, name));
    process.env.PATH = `${bin}:${PATH}`;
    expect(await output('npm', ['--version'])).toMatch(RegExp(`^${npm}\\.`));
  });
  afterAll(() => void (process.env.PATH = PATH));

  async function install(command: string, cwd: string) {
    const prefix = tempDir();
    await output('sh', ['-c', command], { cwd, env: { npm_config_prefix: prefix } });
    await useInstalled(join(prefix, 'bin/hotfn'));
  }

  test('from the tarball of a fresh clone', async () => {
    const clone = tempDir();
    await output('git', ['clone', '--quiet', ROOT, clone]);
    await install(FROM_CLONE, clone);
  });

  test('from a git URL', () => install(FROM_GIT.replace('git+URL', GIT_URL), tempDir()));
});

test('into a project, from a git URL', async () => {
  const cwd = tempDir();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await output('npm', ['install', '--allow-git=all', GIT_URL], { cwd });
  await useInstalled(join(cwd, 'node_modules/.bin/hotfn'));
});

test('a global install from a git URL names the flag that it lacks', async () => {
  const args = ['install', '--global', '--prefix', tempDir(), '--allow-git=all', GIT_URL];
  const { code, stderr } = await run('npm', args);
  expect([code, stderr]).toEqual([1, expect.stringContaining('needs the flag --install-links')]);
});
