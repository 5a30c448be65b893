import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Piscina } from 'piscina';
import { type ErrorCode, type ErrorDetails, HotfnError, KB, MB, messageOf } from '../../common';
import { prepareTransfer, restoreBuffers } from './buffers';

/** The worst JSON of this size is parsed and written again in about ten milliseconds. */
export const INLINE_BYTES = 128 * KB;
/** Larger bodies have threads of their own, so that a middling one never waits behind them. */
const MEDIUM_BYTES = 4 * MB;
const THREADS_PER_SIZE = 2;
/** A thread's exit is what returns its heap to the system. */
const IDLE_MS = 10_000;
/** A new thread loads its code from the package, which is absent for a while as npm installs a new version. */
const REINSTALL_MS = 120_000;
const RETRY_MS = 250;

export interface TaskMessage {
  file: string;
  name: string;
  input: unknown;
}

export type TaskOutcome =
  { output: unknown } | { error: { code: ErrorCode; message: string; details: ErrorDetails } };

/** The tasks that this thread's modules have defined, by file and name. */
export const definedTasks = new Map<string, (input: never) => unknown>();

const pools: { medium?: Piscina; large?: Piscina } = {};

/**
 * Defines work on a body that would hold up other calls if the body were large. The task runs at
 * once for a small one, and otherwise in a worker thread, which loads `file` to find it.
 *
 * `work` is a named function from plain data and Buffers to the same, and throws HotfnErrors. Its
 * output should be bytes, not a parsed tree, which would cost as much to receive as to parse.
 */
export function defineTask<Input, Output>(
  file: string,
  work: (input: Input) => Output | Promise<Output>,
): (input: Input, bytes: number) => Promise<Output> {
  const { name } = work;
  definedTasks.set(`${file}#${name}`, work);
  return async (input, bytes) =>
    bytes <= INLINE_BYTES ? work(input) : (runInThread({ file, name, input }, bytes) as Output);
}

function runInThread(task: TaskMessage, bytes: number): Promise<unknown> {
  return runInPool((pools[bytes > MEDIUM_BYTES ? 'large' : 'medium'] ??= startPool()), task);
}

/** Runs a task on threads that the caller has started for itself, whatever its size. */
export async function runInPool(pool: Piscina, task: TaskMessage): Promise<unknown> {
  const outcome = await outcomeOf(pool, task);
  if ('output' in outcome) return outcome.output;
  throw new HotfnError(outcome.error.code, outcome.error.message, outcome.error.details);
}

async function outcomeOf(pool: Piscina, task: TaskMessage): Promise<TaskOutcome> {
  for (const deadline = performance.now() + REINSTALL_MS; ; await sleep(RETRY_MS)) {
    const [message, transferList] = await prepareTransfer(task);
    // When a thread cannot start, the pool reports that, and leaves the task waiting for ever.
    const noThread = new AbortController();
    const giveUp = (error: Error): void => noThread.abort(error);
    pool.on('error', giveUp);
    try {
      const options = { transferList, signal: noThread.signal };
      return restoreBuffers((await pool.run(message, options)) as TaskOutcome);
    } catch (error) {
      const { code = '' } = error as NodeJS.ErrnoException;
      if (code === 'ERR_WORKER_OUT_OF_MEMORY')
        throw new HotfnError('too_large', 'the body takes more memory to read than the agent has');
      if (!noThread.signal.aborted && !/MODULE_NOT_FOUND$|^ENOENT$/.test(code)) throw error;
      if (performance.now() < deadline) continue;
      const problem = `the agent cannot start a thread: ${messageOf(noThread.signal.reason ?? error)}`;
      throw new HotfnError('unavailable', problem, { agentSpecific: true });
    } finally {
      pool.off('error', giveUp);
    }
  }
}

/** Its queue is bounded by the memory for held bodies, since each task belongs to one. */
export function startPool(options: ConstructorParameters<typeof Piscina>[0] = {}): Piscina {
  return new Piscina({
    filename: join(__dirname, 'worker.js'),
    minThreads: 0,
    maxThreads: THREADS_PER_SIZE,
    idleTimeout: IDLE_MS,
    niceIncrement: 10,
    recordTiming: false,
    ...options,
  })
    .setMaxListeners(0)
    .on('error', () => {});
}
