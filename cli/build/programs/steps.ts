import { warn } from '../../output';
import type { Progress } from '../../progress';
import type { FuncFile } from '../../project/func-file';
import { prepareBuildTools } from '../dependencies/build-tools';
import { run } from './run';
import { readSource, type Source } from '../source/source';

/** Runs the `build` commands of func.yml, on this machine and in the function's folder. */
export async function runBuildSteps(fn: FuncFile, progress: Progress): Promise<void> {
  if (fn.build.length === 0) return;
  const env = await prepareBuildTools(fn, progress);
  for (const command of fn.build) {
    const failure = `the build step "${command}" failed`;
    await progress.step(`Running ${command}`, (step) =>
      run('/bin/sh', ['-c', command], { cwd: fn.dir, env, step, failure }),
    );
  }
}

/** Runs the `build` commands, reads the folder as they leave it, and says what it found there. */
export async function prepareSource(fn: FuncFile, progress: Progress): Promise<Source> {
  await runBuildSteps(fn, progress);
  const source = await readSource(fn);
  for (const line of source.notices) progress.say(line);
  for (const line of source.warnings) warn(line);
  return source;
}
