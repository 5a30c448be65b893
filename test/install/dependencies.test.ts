// Functions' dependencies, installed by the real package managers from the npm registry.
import { cpSync, existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { startAgent, type TestAgent } from '../support/agent';
import { tempCache, writeFolder } from '../support/deploy-folder';
import { output, tempDir } from '../support/processes';

type Files = Record<string, string | object>;

let agent: TestAgent;
beforeAll(async () => void (agent = await startAgent({ driver: 'process' })));

const XDG_CACHE_HOME = tempCache();
const sh = (cwd: string, script: string) => output('sh', ['-ec', script], { cwd });
const npx = (spec: string) => `npx --yes --package=${spec} --`;
const read = (...path: string[]) => readFileSync(join(...path), 'utf8');

/** A function that answers with an expression's value. A fetch handler is held to its lockfile. */
function answering(expression: string, keys: object = { integration: 'fetch' }): Files {
  const value = 'integration' in keys ? `new Response(${expression})` : expression;
  return {
    'func.yml': { name: 'a', runtime: 'node20', handler: 'index.run', ...keys },
    'index.js': `exports.run = () => ${value};`,
  };
}

/** Deploys and calls the function `a`, and lists the packages that it was given. */
async function deploy(cwd: string, env = {}) {
  const args = ['deploy', '--app', 'demo', '--create-app', '--local', '--output', 'json'];
  const { code, stdout, stderr } = await agent.cli(args, { cwd, env: { XDG_CACHE_HOME, ...env } });
  if (code !== 0) throw new Error(stderr);
  const { id, image } = JSON.parse(stdout).fn;
  const modules = join(fileURLToPath(image), 'node_modules');
  const names = existsSync(modules) ? readdirSync(modules) : [];
  const { text } = await agent.call(`/invoke/${id}`, { body: {} });
  return { text, stderr, packages: names.filter((name) => !name.startsWith('.')) };
}

const MS_VERSION = "require('ms/package.json').version";
const MANIFEST = { dependencies: { ms: '2.1.2' }, devDependencies: { isarray: '2.0.5' } };
const MANAGERS = {
  npm: 'npm install',
  'pnpm 9': `${npx('pnpm@9')} pnpm install`,
  'Yarn 1': `${npx('yarn@1')} yarn install`,
  'Yarn 4': `touch yarn.lock; YARN_ENABLE_IMMUTABLE_INSTALLS=false ${npx('@yarnpkg/cli-dist@4')} yarn`,
};

/** What a clone has of a project after these commands. */
async function cloneAfter(script: string, files: Files) {
  const dir = writeFolder(files);
  await sh(dir, `${script}; rm -rf node_modules */node_modules .pnp.* .yarn`);
  return dir;
}

describe.each(Object.entries(MANAGERS))('a fresh clone on %s', (_, install) => {
  test('builds with a tool from devDependencies, which stays out of the function', async () => {
    const dir = await cloneAfter(install, {
      'func.yml': { name: 'a', runtime: 'node20', handler: 'index.run', build: 'tsc' },
      'package.json': { ...MANIFEST, devDependencies: { typescript: '5.9.3', '@types/ms': '2' } },
      'tsconfig.json': { compilerOptions: { strict: true, module: 'node16' } },
      'index.ts': "import ms from 'ms'; export const run = () => ms(60_000);",
    });
    const locks = () => sh(dir, 'cat package.json *lock*');
    const before = await locks();
    expect(await deploy(dir)).toMatchObject({ text: '1m', packages: ['ms'] });
    expect(await locks()).toBe(before);
    expect((await deploy(dir)).stderr).not.toContain('Installing');
  });
});

test('the packages for build commands follow package.json, and no lockfile is left', async () => {
  const build = 'node -p "require(\'ms/package.json\').version" > version';
  const files = answering("require('fs').readFileSync('version', 'utf8')", { build });
  const dir = writeFolder({ ...files, 'package.json': { devDependencies: { ms: '2.1.2' } } });
  expect((await deploy(dir)).text).toBe('2.1.2\n');
  writeFolder({ 'package.json': { devDependencies: { ms: '2.1.3' } } }, dir);
  expect((await deploy(dir)).text).toBe('2.1.3\n');
  expect(existsSync(join(dir, 'package-lock.json'))).toBe(false);
});

describe('patch-package as a devDependency', () => {
  const tools = {
    scripts: { postinstall: 'patch-package' },
    devDependencies: { 'patch-package': '8' },
  };
  const PATCH = `echo "module.exports = 'patched'" >> node_modules/ms/index.js
    ${npx('yarn@1')} node_modules/.bin/patch-package ms`;

  test.each(['npm', 'Yarn 1'] as const)('patches the code on %s', async (manager) => {
    const dir = await cloneAfter(`${MANAGERS[manager]}; ${PATCH}`, {
      ...answering("require('ms')", {}),
      'package.json': { ...MANIFEST, ...tools },
    });
    expect(await deploy(dir)).toMatchObject({ text: 'patched', packages: ['ms'] });
    expect(existsSync(join(dir, 'node_modules'))).toBe(false);
  });

  test("patches it from a workspace's root", async () => {
    const root = await cloneAfter(`npm install; ${PATCH}`, {
      'package.json': { workspaces: ['api'], ...tools },
      'api/package.json': { name: 'api', ...MANIFEST },
    });
    const dir = writeFolder(answering("require('ms')"), join(root, 'api'));
    expect(await deploy(dir)).toMatchObject({ text: 'patched', packages: ['ms'] });
  });
});

test('an install script that needs no devDependency is not stopped by one that fails', async () => {
  const dir = writeFolder({
    ...answering(MS_VERSION),
    'package.json': {
      ...MANIFEST,
      devDependencies: { broken: 'file:broken' },
      scripts: { postinstall: 'true' },
    },
    'broken/package.json': { name: 'broken', version: '1.0.0', scripts: { install: 'false' } },
  });
  const { text, stderr } = await deploy(dir);
  expect([text, stderr]).toEqual(['2.1.2', expect.stringContaining('Trying again')]);
});

describe('pnpm', () => {
  const files = { ...answering(MS_VERSION), 'package.json': MANIFEST };

  test('10 is used for a workspace file that has only settings, even with 9 on the PATH', async () => {
    const dir = await cloneAfter(`${npx('pnpm@10')} pnpm install`, {
      ...files,
      'pnpm-workspace.yaml': 'onlyBuiltDependencies:\n  - esbuild\n',
    });
    const tools = tempDir();
    await sh(tools, 'npm install --prefix . pnpm@9');
    const PATH = `${tools}/node_modules/.bin:${process.env.PATH}`;
    expect(await deploy(dir, { PATH })).toMatchObject({ text: '2.1.2', packages: ['ms'] });
  });

  test.each(['9', '10', '12'])('%s installs the patches that it locked', async (version) => {
    const pnpm = `${npx(`pnpm@${version}`)} pnpm`;
    const edit = join(tempDir(), 'ms');
    const dir = await cloneAfter(
      `${pnpm} install; ${pnpm} patch ms --edit-dir ${edit}
      echo "module.exports = 'patched'" >> ${edit}/index.js; ${pnpm} patch-commit ${edit}`,
      { ...files, ...answering("require('ms')") },
    );
    expect((await deploy(dir)).text).toBe('patched');
  });

  test('is fetched for a project from `pnpm init`, in which npx refuses to run', async () => {
    const script = `${npx('pnpm@12')} sh -c 'pnpm init --init-type commonjs && pnpm add ms@2.1.2'`;
    const dir = await cloneAfter(script, answering(MS_VERSION));
    expect(read(dir, 'package.json')).toContain('devEngines');
    expect((await deploy(dir)).text).toBe('2.1.2');
  });
});

describe.each(['2.4.2', '3.8.7', '4.9.2'])('Yarn %s', (version) => {
  // The lockfile holds the range at a version that is not its latest.
  const install = `touch yarn.lock
    export YARN_ENABLE_IMMUTABLE_INSTALLS=false; ${npx(`@yarnpkg/cli-dist@${version}`)} yarn
    sed -i -E '/resolution|version/! s/(ms@npm:|ms: "?(npm:)?|"ms": ")2.1.2/\\1^2.1.2/' yarn.lock package.json`;

  test.each([{}, { packageManager: `yarn@${version}` }])(
    'is held to its lockfile with %j',
    async (keys) => {
      const dependencies = { ...MANIFEST.dependencies, debug: '4.3.4', 'ajv-keywords': '3.5.2' };
      const manifest = JSON.stringify({ ...MANIFEST, dependencies, ...keys }, null, 2);
      const dir = await cloneAfter(install, { ...answering(MS_VERSION), 'package.json': manifest });
      expect(await deploy(dir, { CI: '1' })).toMatchObject({
        text: '2.1.2',
        packages: ['ajv-keywords', 'debug', 'ms'],
      });
      writeFolder({ 'package.json': { ...keys, dependencies: { ms: '^2.1.3' } } }, dir);
      await expect(deploy(dir)).rejects.toThrow(
        'yarn.lock is out of date, as it lacks ms@npm:2.1.3',
      );
    },
  );
});

describe.each([
  ['a handler', {}],
  ['a fetch handler', { integration: 'fetch' }],
])('the node_modules of %s', (_, keys) => {
  test("is installed anew if it is another system's, and otherwise taken", async () => {
    const dir = writeFolder({
      ...answering("require('esbuild').transformSync('1+1', {minify: true}).code + 'ok'", keys),
      'package.json': { dependencies: { esbuild: '0.25.0' } },
    });
    await sh(dir, 'npm install --os=darwin --cpu=arm64 --ignore-scripts');
    const { text, stderr } = await deploy(dir);
    expect([text, stderr]).toEqual(['ok', expect.stringContaining('darwin-arm64 is for another')]);
    await sh(dir, 'npm ci');
    expect((await deploy(dir)).stderr).not.toContain('Installing');
  });
});

describe('an addon that was compiled for Node 22', () => {
  // A cache of its own, since a Node that an earlier release fetched has no headers beside it.
  const env = { XDG_CACHE_HOME: tempDir() };
  const SOURCES = {
    NODE_MODULE: `#include <node.h>
      void Init(v8::Local<v8::Object>) {}
      NODE_MODULE(addon, Init)`,
    NODE_MODULE_INIT: '#include <node.h>\nNODE_MODULE_INIT() {}',
    NAPI_MODULE_INIT: '#include <node_api.h>\nNAPI_MODULE_INIT() { return exports; }',
  };

  test.each(Object.entries(SOURCES))('with %s runs on Node 24', async (macro, source) => {
    const addon = writeFolder({
      'package.json': { name: 'addon', version: '1.0.0', main: 'build/Release/addon.node' },
      'binding.gyp': { targets: [{ target_name: 'addon', sources: ['addon.cc'] }] },
      'addon.cc': source,
    });
    const on = (runtime: string) =>
      answering("require('addon') && process.versions.modules", { runtime });
    const dir = writeFolder({
      ...on('node22'),
      'package.json': { dependencies: { addon: 'file:addon-1.0.0.tgz' } },
    });
    await sh(dir, `npm pack ${addon}`);
    expect((await deploy(dir, env)).text).toBe('127');

    const installs = join(env.XDG_CACHE_HOME, 'hotfn/dependencies');
    cpSync(join(installs, readdirSync(installs)[0]!, 'node_modules'), join(dir, 'node_modules'), {
      recursive: true,
    });
    rmSync(installs, { recursive: true });
    expect((await deploy(dir, env)).stderr).not.toContain('Installing');
    const { text, stderr } = await deploy(writeFolder(on('node24'), dir), env);
    expect([text, stderr.includes('addon was built for another version of Node')]).toEqual([
      '137',
      macro !== 'NAPI_MODULE_INIT',
    ]);
    rmSync(installs, { recursive: true, force: true });
  });
});
