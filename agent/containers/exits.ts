import { constants } from 'node:os';
import { HotfnError } from '../../common';
import type { Exit } from '../drivers/driver';

export interface Circumstances {
  /** The memory limit, in MB. */
  memory: number;
  /** The container's last lines of output. */
  log: string[];
  starting: boolean;
}

/** Says why a container ended. */
export function exitError(
  { code, outOfMemory }: Exit,
  { memory, log, starting }: Circumstances,
): HotfnError {
  const when = starting ? 'while starting' : 'during the call';
  const details = { exitCode: code, log: starting ? log : undefined };
  if (outOfMemory) {
    const message = `the function ran out of memory ${when}; its limit is ${memory} MB`;
    return new HotfnError('out_of_memory', message, details);
  }
  if (code === undefined) {
    return new HotfnError(
      'unavailable',
      `the container was removed, or its engine stopped, ${when}`,
    );
  }
  const signal = Object.entries(constants.signals).find(([, number]) => number === code - 128)?.[0];
  const hint =
    starting && code === 0 ? '; it must stay up to take calls, so use an FDK or a `handler`' : '';
  const message = `the function exited with code ${code}${signal ? ` (${signal})` : ''} ${when}${hint}`;
  return new HotfnError(starting ? 'start_failed' : 'crashed', message, details);
}

/** Whether an operator or the engine, more likely than the function, ended its container. */
export function isInterruption({ code, details: { exitCode = 0 } }: HotfnError): boolean {
  const { SIGKILL, SIGTERM } = constants.signals;
  return (
    (code === 'crashed' || code === 'start_failed') && [SIGKILL, SIGTERM].includes(exitCode - 128)
  );
}
