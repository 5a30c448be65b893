import { type OwnPlan, planBuild } from '../../../../cli/build/plan';
import { environmentOf } from '../../../../cli/build/programs/environment';
import { draftRequest } from '../../../../cli/deploy/request';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

type Files = Record<string, string>;

const warn = jest.fn();
const load = (yaml: string, files: Files = {}) =>
  loadFunction(folder({ 'func.yml': yaml, ...files }), { warn });
const plan = (yaml: string, files?: Files) => planBuild(load(yaml, files)) as OwnPlan;
const scripts = { start: 'node a.js', mail: 'tsx mail.ts' };
const PACKAGE = { 'package.json': JSON.stringify({ scripts }) };

beforeEach(() => warn.mockClear());

describe.each(['worker', 'job'])('a %s', (format) => {
  const yaml = `runtime: node\nformat: ${format}\n`;

  test("runs the start script, in a server's environment", () => {
    const own = plan(yaml, PACKAGE);
    expect(own.entrypoint).toEqual(['node', 'a.js']);
    expect(environmentOf(own, '/f', '/bin').PATH).toBe('/f/node_modules/.bin:/bin');
  });

  test('runs any script without npm', () => {
    const { entrypoint } = plan(`${yaml}entrypoint: npm run mail`, PACKAGE);
    expect(entrypoint).toEqual(['node', '--enable-source-maps', 'mail.ts.cjs']);
    expect(() => plan(`${yaml}entrypoint: npm run no`, PACKAGE)).toThrow('no script named no');
  });
});

describe('`image`', () => {
  test('is sent with its command, and nothing is built', async () => {
    const fn = load('image: redis:8\nformat: worker\ncmd: redis-server --save "60 1"');
    const build = jest.fn();
    expect(await (await draftRequest(fn, build)).complete(build)).toMatchObject([
      { image: 'redis:8', cmd: ['redis-server', '--save', '60 1'] },
    ]);
    expect(build).not.toHaveBeenCalled();
  });

  test.each<[string, Files]>([
    ['image: redis:8\nruntime: node', {}],
    ['image: { any: thing }', { Dockerfile: '' }],
  ])('is still ignored in %j', (yaml, files) => {
    expect(load(yaml, files).image).toBeUndefined();
    expect(warn).toHaveBeenCalledWith(expect.stringContaining('image: ignored, because'));
  });

  test.each([
    ['image: a b', 'func.yml:1: image: is not the name of a Docker image'],
    ['image: a\nbuild: make', 'func.yml:2: build: cannot go with `image`'],
  ])('%j is refused', (yaml, message) => expect(() => load(yaml)).toThrow(message));
});
