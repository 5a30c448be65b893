import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError } from '../../common';
import type { Container } from './container';
import { askServer } from './probe';

// The ways to learn that a container which has started also works.

const FIRST_PAUSE_MS = 25;
const LONGEST_PAUSE_MS = 1000;
/** A program that uses less than this much of the processor between two looks is waiting. */
const IDLE_CPU_MS = 2;
const WATCH_MS = 300;

/**
 * Repeats `check`, which gives a problem or none, until it passes. Fails if the container ends first,
 * or if `deadline` passes. `goal` says what the container then failed to do.
 */
export async function untilPassing(
  container: Container,
  goal: string,
  check: () => Promise<string | undefined>,
  deadline = container.startDeadline,
): Promise<void> {
  for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(1.5 * pauseMs, LONGEST_PAUSE_MS)) {
    const problem = await Promise.race([check(), container.ended.then(() => 'it has ended')]);
    if (problem) await Promise.race([sleep(pauseMs), container.ended]);
    await throwIfEnded(container);
    if (!problem) return;
    if (performance.now() < deadline) continue;
    const message = `the function did not ${goal} within ${container.spec.init_timeout} s (init_timeout): ${problem}`;
    throw new HotfnError('start_timeout', message, { log: container.log.tail });
  }
}

/** A port may accept connections before anything behind it has loaded, as gunicorn's does. */
export function untilAnswering(
  container: Container,
  host: string | undefined,
  seconds: number,
): Promise<void> {
  const deadline = performance.now() + seconds * 1000;
  const ask = async (): Promise<string | undefined> => {
    const channel = container.openChannel();
    const question = { method: 'HEAD', path: '/', host } as const;
    const answer = channel && (await askServer(channel, question, deadline - performance.now()));
    return answer?.problem && `HEAD / ${answer.problem}`;
  };
  return untilPassing(container, 'answer a request', ask, deadline);
}

/**
 * A program on stdin gives no sign of being ready. It is taken to be once it has stopped using the
 * processor, however long a busy machine makes that take, or has stayed up for its `init_timeout`.
 */
export async function untilQuiet(container: Container): Promise<void> {
  const { sandbox, startDeadline } = container;
  for (let before = 0; container.usable && performance.now() < startDeadline;) {
    const sample = sleep(WATCH_MS).then(() => sandbox.cpuMs());
    const used = await Promise.race([sample, sandbox.exited.then(() => 0)]);
    if (before > 0 && used >= before && used - before < IDLE_CPU_MS) break;
    before = used;
  }
  await throwIfEnded(container);
}

export async function staysUp(container: Container, ms: number): Promise<void> {
  await Promise.race([sleep(ms), container.ended]);
  await throwIfEnded(container);
}

async function throwIfEnded(container: Container): Promise<void> {
  if (container.usable) return;
  const stopped = new HotfnError('unavailable', 'the container was stopped while starting');
  throw (await container.causeOfEnd(true)) ?? stopped;
}
