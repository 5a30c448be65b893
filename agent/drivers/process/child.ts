import { spawn } from 'node:child_process';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Exit, Process } from '../driver';

/** Runs "$@" beside a watcher that kills the process group once the agent's end of fd 3 closes. */
const DIE_WITH_AGENT = '(read _ <&3; kill -9 0) <&- >&- 2>&- & exec "$@" 3<&-';

export interface Child extends Process {
  readonly pid: number | undefined;
  /** With a grace, it is first asked to exit. */
  stop(graceMs?: number): Promise<void>;
}

/** Starts a program in a process group of its own, all of which ends when the program does. */
export function startChild(command: string[], cwd: string, env: NodeJS.ProcessEnv): Child {
  const child = spawn('/bin/sh', ['-c', DIE_WITH_AGENT, 'sh', ...command], {
    cwd,
    env,
    stdio: ['pipe', 'pipe', 'pipe', 'pipe'],
    detached: true,
  });
  const kill = (): void => {
    try {
      if (child.pid !== undefined) process.kill(-child.pid, 'SIGKILL');
    } catch {
      // The whole group is gone already.
    }
  };
  const exited = new Promise<Exit>((resolve) => {
    child.on('error', () => resolve({})).on('exit', kill);
    child.on('close', (code, signal) => {
      resolve({ code: code ?? 128 + constants.signals[signal ?? 'SIGKILL'] });
    });
  });
  const { pid, stdin, stdout, stderr } = child;
  stdin.on('error', () => {});

  async function stop(graceMs = 0): Promise<void> {
    if (graceMs > 0 && child.kill('SIGTERM')) {
      await Promise.race([exited, sleep(graceMs, undefined, { ref: false })]);
    }
    if (child.exitCode === null && child.signalCode === null) kill();
    for (const stream of child.stdio) stream?.destroy();
    await exited;
  }
  return { pid, stdin, stdout, stderr, exited, stop };
}
