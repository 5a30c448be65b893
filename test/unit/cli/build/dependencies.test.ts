import { existsSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { isInstalledForBuild } from '../../../../cli/build/dependencies/build-tools';
import { splitRequirements } from '../../../../cli/build/dependencies/requirements';
import type { InstallJob, Target } from '../../../../cli/build/dependencies/types';
import { type OwnSource, readSource } from '../../../../cli/build/source/source';
import { runBuildSteps } from '../../../../cli/build/programs/steps';
import { Progress } from '../../../../cli/progress';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

// What is decided before a package manager runs. test/install/dependencies.test.ts runs the real ones.

type Files = Record<string, string | Buffer>;

const json = JSON.stringify;
const HANDLER = { 'func.yml': 'runtime: node24\nhandler: index.run', 'index.js': '' };
const TARGET: Target = { os: 'linux', cpu: 'x64', libc: 'glibc', nodeAbi: '137' };

/** The command that installs a project, or undefined if its node_modules is taken. */
async function installOf(files: Files) {
  const dir = folder({ ...HANDLER, 'package.json': json({ dependencies: { a: '1' } }), ...files });
  const { dependencies } = (await readSource(loadFunction(dir))) as OwnSource;
  let job: InstallJob | undefined;
  const install = (given: InstallJob) => {
    job = given;
    return Promise.resolve(folder());
  };
  await dependencies!.obtain({ target: TARGET, install, say() {} });
  const command = job?.commands.at(-1);
  return command && (command.withoutProgram ?? command.words).join(' ');
}

describe('the package manager', () => {
  const LOCK = "lockfileVersion: '9.0'\n";
  const HASH = 'e'.repeat(64);
  const pnpm = (lock: string, workspace = '') => ({
    'pnpm-lock.yaml': lock,
    'pnpm-workspace.yaml': workspace,
  });

  test.each<[Files, string]>([
    [pnpm("lockfileVersion: '6.0'"), 'pnpm@8 '],
    [pnpm(LOCK), 'pnpm@9 '],
    [pnpm(LOCK, 'packages:\n  - a\ncatalog:\n  a: 1\n'), 'pnpm@9 '],
    [pnpm(LOCK, 'onlyBuiltDependencies: [a]'), 'pnpm@10 '],
    [pnpm(`${LOCK}patchedDependencies:\n  a:\n    hash: ${HASH}`), 'pnpm@10 '],
    [pnpm(`${LOCK}patchedDependencies:\n  a: ${HASH}`), 'pnpm@12 '],
    [{ 'yarn.lock': '__metadata:\n  version: 4' }, 'cli-dist@2 -- yarn install'],
    [{ 'yarn.lock': '__metadata:\n  version: 6' }, 'cli-dist@3 -- yarn install'],
    [{ 'yarn.lock': '__metadata:\n  version: 8' }, 'cli-dist@4 -- yarn workspaces focus'],
  ])('of %j is %s', async (files, command) => {
    expect(await installOf(files)).toContain(command);
  });

  test.each([
    [{ postinstall: 'patch-package' }, '--include=dev'],
    [{ prepare: 'husky' }, '--omit=dev'],
  ])('installs for the scripts %j with %s', async (scripts, flag) => {
    const manifest = { dependencies: { a: '1' }, devDependencies: { tool: '1' }, scripts };
    expect(await installOf({ 'package.json': json(manifest) })).toContain(flag);
  });
});

describe('node_modules', () => {
  const installed = (name: string, keys: object = {}) => ({
    [`node_modules/${name}/package.json`]: json({ name, version: '1.0.0', ...keys }),
  });
  const forEach = installed('a', { optionalDependencies: { mac: '1', linux: '1' } });
  const mac = installed('mac', { os: ['darwin'] });
  const linux = (keys = {}) => installed('linux', { os: ['linux'], cpu: ['x64'], ...keys });
  const elf = (symbol: string, machine = 62) =>
    Buffer.from(`\x7fELF${'\0'.repeat(14)}${String.fromCharCode(machine)}\0${symbol}`, 'latin1');
  const addon = (bytes: Buffer, path = 'build/Release/a.node') => ({
    ...installed('a', { scripts: { install: 'node-gyp-build' } }),
    [`node_modules/a/${path}`]: bytes,
  });
  const MACH_O = Buffer.from('cffaedfe', 'hex');
  const prebuilt = addon(elf('napi_register_module_v1'), 'prebuilds/linux-x64/a.node');

  test.each<[string, Files]>([
    ["another system's package", { ...forEach, ...mac }],
    ["another processor's", { ...forEach, ...linux({ cpu: ['arm64'] }) }],
    ["another C library's", { ...forEach, ...linux({ libc: ['musl'] }) }],
    ['a package that excludes Linux', installed('a', { os: ['!linux'] })],
    ["another Node's addon", addon(elf('node_register_module_v115'))],
    ["another system's addon", addon(MACH_O)],
    ["another processor's addon", addon(elf('napi_register_module_v1', 183))],
    ['a compiled addon that hides the right prebuilt one', { ...prebuilt, ...addon(MACH_O) }],
  ])('is installed anew with %s', async (_, files) => {
    expect(await installOf(files)).toMatch(/^npm install/);
  });

  test.each<[string, Files]>([
    ['the packages of both systems', { ...forEach, ...mac, ...linux() }],
    [
      'an extra, such as fsevents',
      { ...installed('a', { optionalDependencies: { mac: '1' } }), ...mac },
    ],
    ["another system's package that it does not declare", { ...installed('a'), ...mac }],
    ["this Node's addon", addon(elf('node_register_module_v137'))],
    ['prebuilt addons for both systems', { ...prebuilt, ...addon(MACH_O, 'prebuilds/mac/a.node') }],
  ])('is taken with %s', async (_, files) => {
    expect(await installOf(files)).toBeUndefined();
  });
});

describe('build commands', () => {
  const manifest = (keys: object) => ({
    'package.json': json({ dependencies: { lib: 'file:lib' }, ...keys }),
    'lib/package.json': json({ name: 'lib', version: '1.0.0' }),
    'tool/package.json': json({ name: 'tool', version: '1.0.0', bin: 'tool.sh' }),
    'tool/tool.sh': '#!/bin/sh\ntouch built',
  });
  const WITH_TOOL = manifest({ devDependencies: { tool: 'file:tool' } });

  async function build(command: string, files: Files) {
    const keys = { runtime: 'node24', handler: 'index.run', build: command };
    const dir = folder({ 'func.yml': json(keys), '.npmrc': 'offline=true', ...files });
    await runBuildSteps(loadFunction(dir), new Progress({ isQuiet: true }));
    return dir;
  }

  test('get the tools of devDependencies, which are not deployed until the user installs', async () => {
    const dir = await build('tool', WITH_TOOL);
    const has = (path: string) => existsSync(join(dir, path));
    expect([has('built'), has('package-lock.json')]).toEqual([true, false]);
    expect(isInstalledForBuild(dir)).toBe(true);
    const later = new Date(Date.now() + 1000);
    utimesSync(join(dir, 'node_modules/.package-lock.json'), later, later);
    expect(isInstalledForBuild(dir)).toBe(false);
  });

  test.each<[string, Files]>([
    ['touch built', manifest({})],
    ['true || npm ci', WITH_TOOL],
    ['true', { ...WITH_TOOL, Dockerfile: '' }],
  ])('such as %j have nothing installed for them', async (command, files) => {
    expect(existsSync(join(await build(command, files), 'node_modules'))).toBe(false);
  });
});

describe('requirements.txt', () => {
  const HASHED = 'dep==1.0 \\\n    --hash=sha256:abc\n    # via app';

  test('as uv exports it is split, since pip takes hashes for all lines or for none', () => {
    const others = ['-e .', '-e ./libs/util', 'lib @ git+https://example.com/lib@1'];
    expect(splitRequirements(['--no-index', ...others, HASHED].join('\n'))).toEqual([
      { text: `--no-index\n\n\n\n${HASHED}`, flags: ['--no-deps'] },
      { text: `--no-index\n.\n./libs/util\n${others[2]}`, flags: ['--no-deps'] },
    ]);
  });

  test.each([
    ['flask\n-e ../lib\r\n', 'flask\n../lib\r\n'],
    [`./a.whl --hash=sha256:abc\n${HASHED}`, `./a.whl --hash=sha256:abc\n${HASHED}`],
    [`${HASHED}\nunhashed`, `${HASHED}\nunhashed`],
  ])('%j stays one list', (text, wanted) => {
    expect(splitRequirements(text)).toEqual([{ text: wanted, flags: [] }]);
  });
});
