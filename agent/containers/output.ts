import type { ContainerSpec } from '../../common';
import type { Sandbox } from '../drivers/driver';
import { formats } from '../formats';
import type { ContainerLog } from '../telemetry/container-log';

/** At most this much output is logged twice after a crash. */
const MARK_MS = 200;

export type Streams = Pick<Sandbox, 'stdout' | 'stderr'>;

/** Whether the engine keeps a container's output, so that none is lost while no agent runs. */
export const keepsOutput = ({ format }: ContainerSpec): boolean =>
  format === 'worker' || format === 'job';

/** Takes what a sandbox prints to its log, and tells the sandbox how much of that has been stored. */
export function followOutput(
  log: ContainerLog,
  sandbox: Sandbox,
  { stdout, stderr }: Streams,
  spec: ContainerSpec,
): void {
  log.follow('stderr', stderr);
  if (!formats[spec.format].repliesOnStdout) log.follow('stdout', stdout);
  if (!keepsOutput(spec)) return;
  let timer: NodeJS.Timeout | undefined;
  const mark = (): void => {
    timer = undefined;
    void log.flush().then(sandbox.markOutput?.());
  };
  for (const stream of [stdout, stderr])
    stream.on('data', () => (timer ??= setTimeout(mark, MARK_MS).unref()));
}
