import { AsyncLocalStorage } from 'node:async_hooks';
import type { Call, Reply, Responder } from './call';

// Which call the running code belongs to, across awaits, timers and callbacks. On Node 20 this makes
// every promise dearer, so the path of a call makes as few as it can.

export interface RunningCall {
  readonly id: string;
  /** The call itself until it has answered, and each task that it has declared for afterwards. */
  openTasks: number;
  /** Fails the call, while its handler is awaited. */
  fail: ((error: unknown) => void) | undefined;
}

const storage = new AsyncLocalStorage<RunningCall>();
let latest: RunningCall | undefined;

/** Read at each use, because a spare gets its environment only when it is loaded. */
function isConcurrent(): boolean {
  return Number(process.env.FN_CONCURRENCY) > 1;
}

/** Starts the work of a call. The caller lowers `openTasks` once the call has answered. */
export function enterCall<T>(call: RunningCall, start: () => T): T {
  latest = call;
  return storage.run(call, start);
}

/** Runs all the work of answering a call. */
export async function withinCall<T>(id: string, answer: () => Promise<T>): Promise<T> {
  const call: RunningCall = { id, openTasks: 1, fail: undefined };
  try {
    return await enterCall(call, answer);
  } finally {
    call.openTasks--;
  }
}

/**
 * The call that output belongs to. A shared connection's callbacks keep the call that opened it, so
 * one that has ended says nothing: the output is then the latest call's, or with concurrency nobody's.
 */
export function currentCall(): RunningCall | undefined {
  const own = storage.getStore();
  return own && own.openTasks > 0 ? own : onlyCall();
}

function onlyCall(): RunningCall | undefined {
  return isConcurrent() ? undefined : latest;
}

/** Runs a function's code as `new Promise` would, and also rejects with a stray error of its call. */
export function settle<T = unknown>(
  run: (done: (value: T) => void, fail: (error: unknown) => void) => void,
): Promise<T> {
  const call = storage.getStore();
  const outer = call?.fail;
  return new Promise<T>((done, fail) => {
    if (call) call.fail = fail;
    run(done, fail);
  }).finally(() => {
    if (call?.fail) call.fail = outer;
  });
}

/** The reply to a call, or the first error of that call. */
export function settleReply(respond: Responder, call: Call): Promise<Reply> {
  return settle((done, fail) => void Promise.resolve(respond(call)).then(done, fail));
}

/**
 * A rejection that nothing handles fails the call that it came from, and no other. So does an
 * uncaught exception, where a crash would take other calls with it. Either ends the program if it
 * comes from outside any call, as it would without the FDK.
 */
export function catchErrorsOfCalls(): void {
  process.on('unhandledRejection', (reason) => {
    if (process.listenerCount('unhandledRejection') > 1) return;
    const call = storage.getStore();
    if (!call) throw reason;
    failOrLog(call, reason);
  });
  if (!isConcurrent()) return;
  process.on('uncaughtException', (error) => {
    if (process.listenerCount('uncaughtException') > 1) return;
    const call = storage.getStore();
    failOrLog(call, error);
    if (!call) process.exit(1);
  });
}

/** For a host, which outlives its function's errors: also those thrown from a timer or a callback. */
export function catchStrayErrors(): void {
  const onError = (error: unknown): void => failOrLog(storage.getStore() ?? onlyCall(), error);
  process.on('uncaughtException', onError).on('unhandledRejection', onError);
}

function failOrLog(call: RunningCall | undefined, error: unknown): void {
  if (call?.fail) call.fail(error);
  else if (call) console.error(`Unhandled after call ${call.id} had answered:`, error);
  else console.error(error);
}
