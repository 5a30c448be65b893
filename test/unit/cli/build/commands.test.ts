import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, readdirSync } from 'node:fs';
import { OutputFolder } from '../../../../cli/build/source/files';
import { type OwnPlan, planBuild } from '../../../../cli/build/plan';
import { compileTypeScript } from '../../../../cli/build/typescript/compile';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

type Files = Record<string, string>;

const SERVER = 'runtime: node\nformat: port\n';
const plan = (yaml: string, files: Files = {}) =>
  planBuild(loadFunction(folder({ 'func.yml': yaml, ...files }))) as OwnPlan;
const start = (scripts: Files) =>
  plan(SERVER, { 'package.json': JSON.stringify({ scripts }) }).entrypoint!;

test.each([
  ['node "my server.js" --a=b', ['node', 'my server.js', '--a=b']],
  ['next start', ['next', 'start']],
  ['node run.js other.ts', ['node', 'run.js', 'other.ts']],
  ['tsx watch ./src/a.ts x', ['node', '--enable-source-maps', 'src/a.ts.cjs', 'x']],
  [
    'node --import tsx --env-file=.env a.mts',
    ['node', '--enable-source-maps', '--env-file=.env', 'a.ts.mjs'],
  ],
])('the start script %j needs no shell', (script, command) => {
  expect(start({ start: script })).toEqual(command);
});

test.each<[Files, string]>([
  [{ start: 'A="b c" node s.js' }, 'b c'],
  [{ start: 'cross-env A=b node s.js 2>&1' }, 'b'],
  [{ prestart: 'echo 1 | cat # why', start: 'echo 2 && A=$PORT node s.js' }, '1\n2\n80'],
  [{ start: 'npm run a; A=b npm run b', a: 'echo 1', preb: 'echo 2', b: 'node s.js' }, '1\n2\nb'],
])('the server of %j takes the place of the shell', (scripts, printed) => {
  const [program, ...args] = start(scripts);
  const cwd = folder({ 's.js': 'console.log(process.env.A, `${process.pid}`)' });
  const env = { PATH: process.env.PATH, PORT: '80' };
  const { stdout, pid } = spawnSync(program!, args, { cwd, env, encoding: 'utf8' });
  expect(stdout).toBe(`${printed} ${pid}\n`);
});

test('a prestart that fails stops all of the start script', () => {
  const [program, ...args] = start({ prestart: 'exit 3', start: 'echo a; echo b' });
  expect(spawnSync(program!, args, { encoding: 'utf8' })).toMatchObject({ status: 3, stdout: '' });
});

test('a server.js is the default, and such a file is not of 2018', () => {
  expect(plan(SERVER, { 'server.js': '' }).entrypoint).toEqual(['node', 'server.js']);
  expect(loadFunction(folder({ 'func.yml': SERVER })).triggers).toEqual([]);
});

test("only $PORT is expanded in a server's entrypoint", () => {
  const entrypoint = ['echo', ":${PORT}'; $HOME `id`", '$PORT', '$PORTS'];
  const [program, ...args] = plan(
    JSON.stringify({ runtime: 'exec', format: 'port', entrypoint }),
  ).entrypoint!;
  const env = { PATH: process.env.PATH, PORT: '80' };
  expect(execFileSync(program!, args, { env }).toString()).toBe(":80'; $HOME `id` 80 $PORTS\n");
});

test('a function that compiles or loads its own TypeScript is left alone', () => {
  const files = { 'a.ts': '', 'a.js': '' };
  expect(plan('runtime: node\nhandler: a.b', files).typescript).toEqual([]);
  expect(plan('runtime: node\nentrypoint: node --import tsx a.ts', files).typescript).toEqual([]);
});

test.each([
  [`${SERVER}handler: a.b`, /func.yml:3: handler: .*Remove `format: port`/],
  [SERVER, /entrypoint: is required, or else a start script/],
  ['runtime: node\nintegration: fetch', /func.yml:2: .*write `handler: src\/index.default`/],
  ['runtime: python\nintegration: fetch\nhandler: a.b', /fetch needs runtime node/],
  ['format: json\nconcurrency: 2', /func.yml:2: concurrency: the format json/],
])('%j is refused', (yaml, message) => {
  expect(() => plan(yaml)).toThrow(message);
});

describe('TypeScript', () => {
  async function compile(files: Files) {
    const all = { 'func.yml': 'runtime: node\nentrypoint: src/main.ts', ...files };
    const dir = folder(all);
    const cwd = folder(all);
    const { typescript, entrypoint } = planBuild(loadFunction(dir)) as OwnPlan;
    const before = readdirSync(dir, { recursive: true });
    new OutputFolder(cwd).write((await compileTypeScript(dir, typescript)).files);
    expect(readdirSync(dir, { recursive: true })).toEqual(before);
    return spawnSync('node', entrypoint!.slice(1), { cwd, encoding: 'utf8' });
  }

  test.each([
    ['commonjs', ''],
    ['commonjs', 'await 0;'],
    ['module', 'await 0;'],
  ])('keeps paths, places and lines as %s with %j', async (type, wait) => {
    const { stdout, stderr } = await compile({
      'package.json': JSON.stringify({ type }),
      'tsconfig.json': '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }',
      'lib/note.txt': 'note',
      'lib/a.ts': `import { readFileSync } from 'node:fs';
        export enum Size { Big = 7 }
        export const notes = [__dirname + '/note.txt', new URL('note.txt', import.meta.url)]
          .map((path) => readFileSync(path, 'utf8'));
        export function fail(): never { throw new Error('no'); }`,
      'src/main.ts': `#!/usr/bin/env node
        import { fail, notes, Size } from '@lib/a'; ${wait}
        console.log(Size[7], ...notes, require('node:path').basename(__filename));
        fail();`,
    });
    expect(stdout).toBe('Big note note main.ts\n');
    expect(stderr).toMatch(/at fail \(.*lib\/a\.ts:5:[^]*src\/main\.ts:4:/);
  });

  test.each(['commonjs', 'module'])('emits the metadata of decorators as %s', async (type) => {
    const { stdout, stderr } = await compile({
      'package.json': JSON.stringify({ type }),
      'base.json': JSON.stringify({
        compilerOptions: { experimentalDecorators: true, emitDecoratorMetadata: true },
      }),
      'tsconfig.json': '{ "extends": "./base.json", "compilerOptions": { "lib": ["es5"] } }',
      'src/parts.ts': `export class Store {}
        export interface Options {}
        export enum Color { Red = 'red' }
        Reflect.metadata = (key, types) => () => console.log(key, ...types.map((one) => one.name));`,
      'src/main.ts': `import { Color, Options, Store } from './parts';
        interface Removed {
        }
        const Injectable = () => () => {};
        @Injectable()
        class Service { constructor(store: Store, options: Options, color: Color, size: number) {} }
        throw new Error(Service.name + require('node:path').basename(__filename));`,
    });
    expect(stdout).toBe('design:paramtypes Store Object String Number\n');
    expect(stderr).toMatch(/Error: Servicemain\.ts\n.*src\/main\.ts:7:/);
  });

  test('names the line of a mistake in a file with decorators', async () => {
    const files = {
      'tsconfig.json': JSON.stringify({
        compilerOptions: { experimentalDecorators: true, emitDecoratorMetadata: true },
      }),
      'src/main.ts': '@sealed class A {}\nconst a: = 1;',
    };
    await expect(compile(files)).rejects.toThrow(/src\/main\.ts:2: Unexpected "="/);
  });

  test('names the file and line of a mistake', async () => {
    const files = { 'src/main.ts': "import './b.js';", 'src/b.ts': '\nconst a: = 1;' };
    await expect(compile(files)).rejects.toThrow(/src\/b\.ts:2: Unexpected "="/);
  });
});

describe('a start script that changes folder', () => {
  const manifest = (scripts: Files) => JSON.stringify({ scripts });
  const API = {
    'api/package.json': manifest({ prestart: 'echo pre', start: 'node s.js', tool: 'tool' }),
    'api/s.js': 'console.log("api", require("path").basename(process.cwd()))',
    'api/node_modules/.bin/tool': '#!/bin/sh\necho tool',
    'plain/package.json': '{}',
    'plain/server.js': 'console.log("default")',
    'src/empty': '',
  };

  test.each<[Files, string]>([
    [{ start: 'cd api && npm start' }, 'pre\napi api\n'],
    [{ start: 'cd api; npm run tool; cd .. && npm run tool', tool: 'echo root' }, 'tool\nroot\n'],
    [{ start: 'npm run a && npm run tool', a: 'cd api', tool: 'echo root' }, 'root\n'],
    [{ start: 'cd plain && npm start' }, 'default\n'],
    [{ start: 'cd src && npm run where', where: 'ls -d api' }, 'api\n'],
  ])('%j runs the scripts of that folder', (scripts, printed) => {
    const cwd = folder({ ...API, 'func.yml': SERVER, 'package.json': manifest(scripts) });
    chmodSync(`${cwd}/api/node_modules/.bin/tool`, 0o755);
    const [program, ...args] = (planBuild(loadFunction(cwd)) as OwnPlan).entrypoint!;
    expect(args.join(' ')).not.toContain('npm');
    expect(spawnSync(program!, args, { cwd, encoding: 'utf8' }).stdout).toBe(printed);
  });

  test('leaves the rest to npm if only the shell knows the folder', () => {
    expect(start({ start: 'cd $DIR && npm start' }).at(-1)).toBe('cd $DIR && exec npm start');
  });

  test('compiles the TypeScript of that folder', () => {
    const { typescript, entrypoint } = plan(SERVER, {
      'package.json': manifest({ start: 'cd api && tsx --tsconfig t.json src/a.ts' }),
      'api/package.json': '{"type": "module"}',
    });
    expect(typescript).toEqual([
      { source: 'api/src/a.ts', output: 'api/src/a.ts.mjs', tsconfig: 'api/t.json' },
    ]);
    expect(entrypoint!.at(-1)).toBe('cd api && exec node --enable-source-maps src/a.ts.mjs');
  });
});
