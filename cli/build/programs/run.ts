import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { createInterface } from 'node:readline';
import { CliError } from '../../errors';
import type { Step } from '../../progress';

export interface RunOptions {
  cwd?: string;
  env?: NodeJS.ProcessEnv;
  /** Takes the program's output. */
  step?: Step;
  /** Opens the error, as in "the build failed". */
  failure: string;
}

/** How long output is still read, where a program has left a child that holds it open. */
const LAST_OUTPUT_MS = 200;

export function run(
  program: string,
  args: string[],
  { cwd, env, step, failure }: RunOptions,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const child = spawn(program, args, {
      cwd,
      env: { ...process.env, ...env },
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const stop = (): void => void child.kill();
    step?.signal?.addEventListener('abort', stop);
    if (step?.signal?.aborted) stop();
    const outputs = [child.stdout, child.stderr];
    for (const input of outputs) createInterface({ input }).on('line', (line) => step?.log(line));
    child
      .on('error', (error: NodeJS.ErrnoException) => {
        const cause = error.code === 'ENOENT' ? `${program} is not installed` : error.message;
        reject(new CliError(`${failure}: ${cause}`));
      })
      .on('exit', () => {
        setTimeout(() => outputs.forEach((one) => one.destroy()), LAST_OUTPUT_MS).unref();
      })
      .on('close', (code, signal) => {
        step?.signal?.removeEventListener('abort', stop);
        const cause = signal ?? `exit code ${code}`;
        if (code === 0) resolve();
        else reject(new CliError(`${failure} (${cause}); see the output above`));
      });
  });
}

export function isOnPath(program: string): boolean {
  return (process.env.PATH ?? '').split(delimiter).some((one) => existsSync(join(one, program)));
}
