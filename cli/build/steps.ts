import { warn } from '../output';
import type { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import { run } from './run';
import { readSource, type Source } from './source';

/** Runs the `build` commands of func.yml, on this machine and in the function's folder. */
export async function runBuildSteps({ build, dir }: FuncFile, progress: Progress): Promise<void> {
  for (const command of build) {
    const failure = `the build step "${command}" failed`;
    await progress.step(`Running ${command}`, (step) =>
      run('/bin/sh', ['-c', command], { cwd: dir, step, failure }),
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
