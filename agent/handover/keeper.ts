import { type ChildProcess, spawn } from 'node:child_process';
import { writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import type { ToPredecessor } from './messages';

// A terminal, systemd and Docker all know an agent by the process that they started. So that process
// stays after the first restart, as the keeper: it passes signals on to whichever agent serves, and
// ends when that does. Each agent starts its successor, and hands down one end of a socket whose other
// end is the keeper's. On it they write `serves PID` and `exits CODE`.

const LINE_FD = 4;
/** Set in every agent but the first. */
const SUCCESSOR_VARIABLE = 'HOTFN_IS_SUCCESSOR';

export const isSuccessor = (): boolean =>
  process.env[SUCCESSOR_VARIABLE] === '1' && process.connected;

export interface Program {
  /** Node and its arguments. */
  command: string[];
  env: NodeJS.ProcessEnv;
}

/** It has a process group of its own, or Ctrl-C would reach it twice. */
export function spawnSuccessor(
  { command: [node = '', ...args], env }: Program,
  isFirst: boolean,
): ChildProcess {
  return spawn(node, args, {
    env: { ...env, [SUCCESSOR_VARIABLE]: '1' },
    stdio: ['ignore', 'inherit', 'inherit', 'ipc', isFirst ? 'pipe' : LINE_FD],
    detached: true,
  });
}

/** In a successor: killing the keeper kills the agent too, so that whatever restarts it finds it gone. */
export function dieWithKeeper(): void {
  const line = new Socket({ fd: LINE_FD, readable: true, writable: false });
  line.on('error', () => {}).on('close', () => process.kill(process.pid, 'SIGKILL'));
  line.resume().unref();
}

export function tellKeeper(news: 'serves' | 'exits', value: number): void {
  writeSync(LINE_FD, `${news} ${value}\n`);
}

/** In the first agent, once its successor has taken over. Resolves with the last agent's exit code. */
export function keep(
  first: ChildProcess,
  signalFor: (signal: NodeJS.Signals) => NodeJS.Signals,
): Promise<number> {
  let pid = first.pid as number;
  let code = 1;
  for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const) {
    process.on(signal, () => {
      try {
        process.kill(pid, signalFor(signal));
      } catch {
        // It has just ended, and so will this process.
      }
    });
  }
  const line = (first.stdio[LINE_FD] as Socket).on('error', () => {});
  createInterface({ input: line }).on('line', (text) => {
    const [news, value] = text.split(' ');
    if (news === 'serves') pid = Number(value);
    else code = Number(value);
  });
  return new Promise((resolve) => line.on('close', () => resolve(code)));
}

/** In a successor that cannot start: tells the old agent why. */
export function reportFailure(reason: string): void {
  if (isSuccessor()) process.send?.({ type: 'failed', reason } satisfies ToPredecessor);
}
