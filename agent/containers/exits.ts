import { constants } from 'node:os';
import { HotfnError, type Spec } from '../../common';
import type { Exit } from '../drivers/driver';

export interface Circumstances {
  spec: Spec;
  /** Whether it held several calls. */
  shared: boolean;
  /** The container's last lines of output. */
  log: string[];
  starting: boolean;
}

/** Says why a container ended. */
export function exitError(
  { code, outOfMemory }: Exit,
  { spec, log, starting, shared }: Circumstances,
): HotfnError {
  const when = starting ? 'while starting' : 'during the call';
  const details = { exitCode: code, log: starting ? log : undefined, shared };
  if (outOfMemory) {
    const message = `the function ran out of memory ${when}; its limit is ${spec.memory} MB`;
    return new HotfnError('out_of_memory', message, details);
  }
  if (code === undefined) {
    return new HotfnError(
      'unavailable',
      `the container was removed, or its engine stopped, ${when}`,
    );
  }
  const signal = Object.entries(constants.signals).find(([, number]) => number === code - 128)?.[0];
  const advice =
    spec.format === 'port' ? 'it must serve HTTP on $PORT' : 'use an FDK or a `handler`';
  const hint = starting && code === 0 ? `; it must stay up to take calls, so ${advice}` : '';
  const message = `the function exited with code ${code}${signal ? ` (${signal})` : ''} ${when}${hint}`;
  return new HotfnError(starting ? 'start_failed' : 'crashed', message, details);
}

/** Says what to change, for a container that is up and cannot be reached. */
export function notListeningError(
  { format, port, init_timeout }: Spec,
  otherPorts: number[],
  log: string[],
): HotfnError {
  const late = `within ${init_timeout} s (init_timeout)`;
  let message = `the function did not listen on FN_LISTENER ${late}. If it is a web server that listens on a port, write \`format: port\` in its func.yml`;
  if (format === 'port') {
    const advice =
      otherPorts.length > 0
        ? `It listens on ${otherPorts.join(' and ')}: write \`port: ${otherPorts[0]}\` in its func.yml, or have it listen on $PORT`
        : 'It listens on no port. If it is written for an FDK, write `format: http-stream` in its func.yml';
    message = `the server did not listen on port ${port} ${late}. ${advice}`;
  }
  return new HotfnError('start_timeout', message, { log });
}

/** Whether an operator or the engine, more likely than the function, ended its container. */
export function isInterruption({ code, details: { exitCode = 0 } }: HotfnError): boolean {
  const { SIGKILL, SIGTERM } = constants.signals;
  return (
    (code === 'crashed' || code === 'start_failed') && [SIGKILL, SIGTERM].includes(exitCode - 128)
  );
}
