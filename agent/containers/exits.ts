import { constants } from 'node:os';
import { HotfnError, type ContainerSpec } from '../../common';
import type { Exit } from '../drivers/driver';

export interface Circumstances {
  spec: ContainerSpec;
  /** Whether it held several calls. */
  shared: boolean;
  /** The container's last lines of output. */
  log: string[];
  starting: boolean;
}

/** Under Docker's snap, AppArmor lets no program start once it may gain no privileges. */
const INIT_REFUSED =
  /docker-init.*operation not permitted|exec user process caused.*not permitted/i;

const HOW_TO_STAY_UP: Partial<Record<ContainerSpec['format'], string>> = {
  port: 'it must serve HTTP on $PORT',
  lambda: 'it must ask AWS_LAMBDA_RUNTIME_API for each',
};

/** Says why a container ended. */
export function exitError(
  { code, outOfMemory, killedByRequest }: Exit,
  { spec, log, starting, shared }: Circumstances,
): HotfnError {
  const isWorker = spec.format === 'worker';
  const when = starting ? 'while starting' : isWorker ? 'while running' : 'during the call';
  // A SIGKILL that nobody asked for may be the kernel's, for memory, which cgroup v2 can fail to report.
  const interrupted = killedByRequest || code === 128 + constants.signals.SIGTERM;
  const details = {
    exitCode: code,
    log: starting || isWorker ? log : undefined,
    shared,
    interrupted,
  };
  if (starting && log.some((line) => INIT_REFUSED.test(line))) {
    const message =
      'the engine refuses no-new-privileges, as Docker’s snap does; start the agent with --allow-new-privileges';
    return new HotfnError('start_failed', message, { ...details, agentSpecific: true });
  }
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
  const advice = HOW_TO_STAY_UP[spec.format] ?? 'use an FDK or a `handler`';
  const duty = isWorker
    ? 'a worker must stay up, and a command that ends has `format: job`'
    : `it must stay up to take calls, so ${advice}`;
  const hint = starting && code === 0 ? `; ${duty}` : '';
  const message = `the function exited with code ${code}${signal ? ` (${signal})` : ''} ${when}${hint}`;
  return new HotfnError(starting ? 'start_failed' : 'crashed', message, details);
}

/** Says what to change, for a container that is up and cannot be reached. */
export function notListeningError(
  { format, port = 8080, init_timeout }: ContainerSpec,
  otherPorts: number[],
  log: string[],
): HotfnError {
  const late = `within ${init_timeout} s (init_timeout)`;
  let message = `the function did not listen on FN_LISTENER ${late}. If it is a web server that listens on a port, write \`format: port\` in its func.yml`;
  if (format === 'lambda')
    message = `the runtime did not ask AWS_LAMBDA_RUNTIME_API for a call ${late}`;
  if (format === 'port' || format === 'worker') {
    const advice =
      otherPorts.length > 0
        ? `It listens on ${otherPorts.join(' and ')}: write \`port: ${otherPorts[0]}\` in its func.yml, or have it listen on $PORT`
        : 'It listens on no port. If it is written for an FDK, write `format: http-stream` in its func.yml';
    message = `the server did not listen on port ${port} ${late}. ${advice}`;
  }
  return new HotfnError('start_timeout', message, { log });
}
