import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, HotfnError, stopSeconds, type Target } from '../../common';
import type { Commands } from '../containers/commands';
import { ContainerLog } from '../telemetry/container-log';
import type { FunctionLogs } from '../telemetry/function-logs';

export const releaseSeconds = ({ revision }: Target): number =>
  revision.spec.release_timeout ?? 600;

/** Runs a function's `release`, and fails unless that succeeds in time. Its output goes to the log, and to `onLine`. */
export async function runReleaseCommand(
  { commands, logs }: { commands: Commands; logs: FunctionLogs },
  target: Target,
  command: Command,
  onLine?: (line: string) => void,
): Promise<void> {
  const { spec, number } = target.revision;
  const seconds = releaseSeconds(target);
  const log = new ContainerLog(logs);
  log.target = target;
  log.onLine = onLine;
  const running = await commands.run(target, command, {});
  const { stdin, stdout, stderr, exited } = running.process;
  log.note(`the release command of revision ${number} has started`);
  log.follow('stdout', stdout);
  log.follow('stderr', stderr);
  stdin?.end();
  const exit = await Promise.race([exited, sleep(seconds * 1000, undefined, { ref: false })]);
  await running.end(exit ? 0 : stopSeconds(spec) * 1000);

  let outcome = exit?.code === 0 ? 'has succeeded' : `exited with code ${exit?.code}`;
  if (!exit) outcome = `did not end within ${seconds} s (release_timeout)`;
  else if (exit.outOfMemory) outcome = `ran out of memory; its limit is ${spec.memory} MB`;
  else if (exit.code === undefined)
    outcome = 'was cut off, because the agent or its engine stopped';
  log.note(`the release command of revision ${number} ${outcome}`);
  if (exit?.code === 0) return;
  // Whoever has been given the lines need not see them again.
  const details = { log: onLine ? undefined : log.tail };
  throw new HotfnError(
    exit ? 'start_failed' : 'start_timeout',
    `the release command ${outcome}`,
    details,
  );
}
