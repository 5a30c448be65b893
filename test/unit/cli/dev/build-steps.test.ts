import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BuildSteps } from '../../../../cli/dev/build-steps';
import { Progress } from '../../../../cli/progress';
import { loadFunction } from '../../../../cli/project/func-file';
import { folder } from '../folders';

type Files = Record<string, string>;

/** A function with one `build` command, and a user who saves `saves` as each run of it ends. */
function project(command: string, files: Files = {}) {
  const keys = { runtime: 'exec', entrypoint: './a', build: [command] };
  const dir = folder({ 'func.yml': JSON.stringify(keys), 'v.js': '1', ...files });
  const fn = loadFunction(dir);
  const steps = new BuildSteps();
  const save = (saved: Files = {}) => {
    for (const [path, text] of Object.entries(saved)) writeFileSync(join(dir, path), text);
  };
  /** Gives the number of runs. */
  async function build(...saves: Files[]) {
    let runs = 0;
    const progress = new Progress({ isQuiet: true });
    const step = progress.step.bind(progress);
    progress.step = (label, work) => step(label, work).finally(() => save(saves[runs++]));
    await steps.run(fn, progress);
    expect(steps.isStale(fn)).toBe(false);
    return runs;
  }
  return { build, save, read: (path: string) => readFileSync(join(dir, path), 'utf8') };
}

const versions = (...texts: string[]) => texts.map((text) => ({ 'v.js': text }));

test('a file that is saved during one run after another is built as last saved', async () => {
  const { build, save, read } = project('cp v.js out.js');
  await build();
  save({ 'v.js': '2' });
  await build(...versions('3', '4', '5', '6', '7'));
  expect(read('out.js')).toBe('7');
});

test('so is one that is saved during the very first runs', async () => {
  const { build, read } = project('cp v.js out.js');
  await build(...versions('3', '4'));
  expect(read('out.js')).toBe('4');
});

test('a file that is created during a run is built', async () => {
  const { build, read } = project('cat src/* > out.js', { 'src/a': 'a' });
  await build();
  await build({ 'src/b': 'b' });
  expect(read('out.js')).toBe('ab');
});

test('a mistake that is mended during the run that fails on it is built', async () => {
  const { build, read } = project('grep -q good v.js && cp v.js out.js');
  await build(...versions('good'));
  expect(read('out.js')).toBe('good');
});

test('a mistake that is not mended fails', async () => {
  await expect(project('false').build()).rejects.toThrow('the build step "false" failed');
});

test.each([
  ['the same file', 'cp v.js out.js'],
  ['a file that is never the same', 'date +%N > stamp'],
  ['new names in their own folder', 'rm -rf dist; mkdir dist; touch dist/$(date +%N)'],
  ['new names among the sources', 'touch $(date +%N)'],
])('commands that write %s settle at one run for a save', async (_, command) => {
  const { build, save } = project(command);
  expect(await build()).toBeLessThanOrEqual(3);
  save({ 'v.js': '2' });
  await build();
  save({ 'v.js': '3' });
  expect(await build()).toBe(1);
});

test('commands that begin to change a source at every run are stopped, and named', async () => {
  const stderr = jest.spyOn(process.stderr, 'write').mockReturnValue(true);
  const { build, save } = project('test ! -f on || date +%N > v.js');
  await build();
  save({ on: '' });
  expect([await build(), await build()]).toEqual([10, 1]);
  expect(stderr).toHaveBeenCalledWith(expect.stringContaining('v.js changed'));
  stderr.mockRestore();
});
