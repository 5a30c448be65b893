import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { InstallJob } from '../../../../cli/build/dependencies/types';
import { type OwnSource, readSource } from '../../../../cli/build/source/source';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

type Files = Record<string, string>;

const HANDLER = 'runtime: node24\nhandler: index.run\n';
const SERVER = 'runtime: node\nformat: port\nentrypoint: node index.js\n';
const KEY = '-----BEGIN PRIVATE KEY-----\n';
const json = JSON.stringify;

const readAt = (dir: string) => readSource(loadFunction(dir)) as Promise<OwnSource>;
const read = (files: Files) => readAt(folder({ 'func.yml': HANDLER, 'index.js': '', ...files }));

describe('what goes into an image', () => {
  test.each<[string, Files?]>([
    ['.env'],
    ['config/.env.production'],
    ['.npmrc'],
    ['.aws/credentials'],
    ['id_ed25519'],
    ['tls.pem', { 'tls.pem': KEY }],
    ['.git/HEAD'],
    ['lib/__pycache__/a.pyc'],
    ['.venv/pyvenv.cfg'],
    ['.env', { 'index.js': "// require('dotenv')", 'test/a.js': "require('dotenv')" }],
  ])('%s stays out, and the build says so', async (path, more = {}) => {
    const { code, notices, warnings } = await read({ [path]: 'A=1', ...more });
    expect(code.has(path)).toBe(false);
    expect([notices, warnings]).toEqual([[expect.stringMatching(/^Left out /)], []]);
  });

  test.each<[string, Files?]>([
    ['.env.example'],
    ['ca.pem'],
    ['.well-known/security.txt'],
    ['env/index.js'],
    ['.env', { '.dockerignore': '!.env\r\n' }],
  ])('%s goes in', async (path, more = {}) => {
    const { code, warnings } = await read({ [path]: 'A=1', ...more });
    expect([code.has(path), warnings]).toEqual([true, []]);
  });

  test.each<[string, Files]>([
    ['.env', { 'index.js': "require('dotenv').config()" }],
    ['.env', { 'func.yml': 'runtime: node\nentrypoint: node --env-file=.env index.js' }],
    [
      '.env',
      { 'func.yml': 'runtime: python\nhandler: a.b', 'a.py': 'from dotenv import load_dotenv' },
    ],
    ['keys/sign.pem', { 'keys/sign.pem': KEY, 'index.js': "read('keys/sign.pem')" }],
  ])('%s goes in with a warning, for %j', async (path, more) => {
    const { code, warnings } = await read({ [path]: 'A=1', ...more });
    expect(code.has(path)).toBe(true);
    expect(warnings).toEqual([expect.stringContaining(`${path} goes into the image`)]);
  });

  test('.dockerignore outranks a reader, and credentials lead the list of what is left out', async () => {
    const ignored = await read({ '.env': '', 'index.js': 'dotenv', '.dockerignore': '.env' });
    expect(ignored.code.has('.env')).toBe(false);
    const caches = [...'abcdefghij'].map((name) => [`${name}/__pycache__/a.pyc`, '']);
    const { notices } = await read({ ...Object.fromEntries(caches), 'z/.env': '' });
    expect(notices[0]).toContain('Left out z/.env, __pycache__.');
  });

  test('a credential that .dockerignore keeps out brings no warning, whatever its exceptions', async () => {
    const files = { '.env': '', 'index.js': 'dotenv', '.dockerignore': '.env\n!**/kept' };
    const { code, warnings } = await read(files);
    expect([code.has('.env'), warnings]).toEqual([false, []]);
  });

  test('a Dockerfile is left alone, with a warning', async () => {
    const { kind, warnings } = await read({ Dockerfile: 'FROM a\nCOPY . .', '.env': '' });
    expect([kind, warnings]).toEqual(['dockerfile', [expect.stringContaining('can copy .env')]]);
  });

  test('a linked folder is copied without its credentials, and a circle of links ends', async () => {
    const root = folder({ 'fn/func.yml': HANDLER, 'common/u.js': '', 'common/.env': '' });
    symlinkSync('../common', join(root, 'fn/common'));
    symlinkSync('../fn', join(root, 'common/back'));
    const { code, inputs } = await readAt(join(root, 'fn'));
    expect([...code.keys()]).toEqual(['common', 'common/back', 'common/u.js', 'func.yml']);
    expect(code.get('common/back')).toEqual({ link: '..' });
    expect(inputs).toEqual([expect.stringMatching(/\/common$/)]);
  });

  test('an import that cannot be copied is named', async () => {
    const { warnings } = await read({ 'index.js': "\nrequire('../common/u');" });
    expect(warnings).toEqual([expect.stringContaining('index.js:2: ../common/u is outside')]);
  });

  test('the fingerprint follows the code, but not its place or its version', async () => {
    const { fingerprint } = await read({});
    expect((await read({ 'func.yml': `${HANDLER}version: 9.0.0` })).fingerprint).toBe(fingerprint);
    expect((await read({ 'index.js': '1' })).fingerprint).not.toBe(fingerprint);
  });

  test.each([
    ['data/func.json', '{"version": 1}', '{"version": 2}'],
    ['func.json', '{"a": 1}', '{"a": 2}'],
    ['inner/func.yml', 'runtime: node\nmemory: 128', 'runtime: node\nmemory: 256'],
    ['data/func.yaml', '{ not yaml 1', '{ not yaml 2'],
  ])('the fingerprint follows %s', async (path, before, after) => {
    const [first, second] = [await read({ [path]: before }), await read({ [path]: after })];
    expect(first.fingerprint).not.toBe(second.fingerprint);
  });

  test('the fingerprint ignores the version of a nested function, which deploys raise', async () => {
    const withVersion = (version: string) =>
      read({ 'inner/func.yml': `${HANDLER}version: ${version}` });
    expect((await withVersion('0.0.1')).fingerprint).toBe((await withVersion('0.0.2')).fingerprint);
  });
});

describe('dependencies', () => {
  const installed = (name: string, dependencies = {}) => ({
    [`node_modules/${name}/package.json`]: json({ name, version: '1.0.0', dependencies }),
  });
  const PROJECT = {
    'package.json': json({ dependencies: { a: '^1' }, devDependencies: { tool: '^1' } }),
    ...installed('a', { both: '1' }),
    ...installed('tool', { both: '1', helper: '1' }),
    ...installed('both'),
    ...installed('helper'),
  };

  /** The packages that are taken as they are, or else the job that a package manager is given. */
  async function obtain({ dependencies }: OwnSource) {
    let job: InstallJob | undefined;
    const { installed } = await dependencies!.obtain({
      target: { os: 'linux', cpu: 'x64', libc: 'glibc', nodeAbi: '137' },
      say() {},
      install(given) {
        job = given;
        return Promise.resolve(folder());
      },
    });
    const names = [...installed.keys()].flatMap(
      (path) => /([^/]+)\/package.json$/.exec(path)?.[1] ?? [],
    );
    return { names: names.sort(), job, command: job?.commands.at(-1)!.words.join(' ') };
  }

  test.each<[string, Files, string[]]>([
    ['a server', { 'func.yml': SERVER }, ['a', 'both']],
    ['a fetch handler', { 'func.yml': `${HANDLER}integration: fetch` }, ['a', 'both']],
    ['TypeScript', { 'func.yml': 'runtime: node\nhandler: b.run', 'b.ts': '' }, ['a', 'both']],
    ['any other function', {}, ['a', 'both', 'helper', 'tool']],
  ])('of %s', async (_, files, names) => {
    expect(await obtain(await read({ ...PROJECT, ...files }))).toEqual({ names });
  });

  test.each<[Files, RegExp]>([
    [{ '.dockerignore': 'node_modules' }, /^npm install --omit=dev/],
    [{ 'package-lock.json': '{"packages": {"node_modules/a": {"version": "1.1.0"}}}' }, /^npm ci /],
    [
      { 'pnpm-lock.yaml': "lockfileVersion: '9.0'\npackages:\n  a@1.1.0:\n" },
      /^pnpm .*--prod --frozen/,
    ],
    [{ 'yarn.lock': 'a@^1:\n  version "1.1.0"\n' }, /^yarn .*--production.* --frozen/],
  ])('are installed anew with %j', async (files, command) => {
    const source = await read({ ...PROJECT, 'func.yml': SERVER, ...files });
    expect((await obtain(source)).command).toMatch(command);
  });

  test('never include the FDK, and are installed without the code', async () => {
    const manifest = (more = {}) => ({
      'package.json': json({ dependencies: { '@hotfn/fdk': '*', ...more } }),
    });
    expect((await read(manifest())).dependencies).toBeUndefined();
    const { job } = await obtain(await read(manifest({ a: '1' })));
    expect([...job!.files]).toEqual([
      ['package.json', { text: json({ dependencies: { a: '1' }, scripts: {} }) }],
    ]);
  });

  test('of a workspace’s package are installed at its root, and follow its siblings', async () => {
    const root = folder({
      'package.json': json({ workspaces: ['packages/*'] }),
      'packages/api/func.yml': SERVER,
      'packages/api/package.json': json({ name: 'api', dependencies: { lib: '*' } }),
      'packages/lib/package.json': json({ name: 'lib' }),
    });
    const before = await readAt(join(root, 'packages/api'));
    expect((await obtain(before)).command).toContain('--workspace=./packages/api');
    writeFileSync(join(root, 'packages/lib/index.js'), '');
    expect((await readAt(join(root, 'packages/api'))).fingerprint).not.toBe(before.fingerprint);
  });
});
