import { say } from '../output';
import type { FuncFile } from '../project/func-file';
import { run } from './run';

/** Runs the `build` commands of func.yml, on this machine and in the function's folder. */
export async function runBuildSteps({ build, dir }: FuncFile): Promise<void> {
  for (const step of build) {
    say(`Running ${step}`);
    await run('/bin/sh', ['-c', step], { cwd: dir, failure: `the build step "${step}" failed` });
  }
}
