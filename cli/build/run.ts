import { spawn } from 'node:child_process';
import { CliError } from '../errors';

interface RunOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  /** Opens the error, as in "the build failed". */
  failure: string;
}

/** Runs a program with all its output on our stderr, where progress belongs. */
export function run(
  program: string,
  args: string[],
  { cwd, env, failure }: RunOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    spawn(program, args, { cwd, env: { ...process.env, ...env }, stdio: ['ignore', 2, 2] })
      .on('error', (error: NodeJS.ErrnoException) => {
        const cause = error.code === 'ENOENT' ? `${program} is not installed` : error.message;
        reject(new CliError(`${failure}: ${cause}`));
      })
      .on('close', (code, signal) => {
        if (code === 0) resolve();
        else
          reject(
            new CliError(`${failure} (${signal ?? `exit code ${code}`}); see the output above`),
          );
      });
  });
}
