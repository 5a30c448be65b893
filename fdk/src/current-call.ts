import { AsyncLocalStorage } from 'node:async_hooks';

// Which call the running code belongs to, across awaits, timers and callbacks.

interface RunningCall {
  readonly id: string;
  hasAnswered: boolean;
  /** Fails the call, while its handler is awaited. */
  fail?: (error: unknown) => void;
}

const storage = new AsyncLocalStorage<RunningCall>();
let latest: RunningCall | undefined;

/** Runs all the work of answering a call. */
export async function withinCall<T>(id: string, answer: () => Promise<T>): Promise<T> {
  const call: RunningCall = { id, hasAnswered: false };
  latest = call;
  try {
    return await storage.run(call, answer);
  } finally {
    call.hasAnswered = true;
  }
}

/** The call to log output under. A shared connection's callbacks keep the call that opened it. */
export function currentCallId(): string {
  const own = storage.getStore();
  return (own && !own.hasAnswered ? own : latest)?.id ?? '';
}

/** Runs a function's code as `new Promise` would, and also rejects with a stray error of its call. */
export async function settle<T = unknown>(
  run: (done: (value: T) => void, fail: (error: unknown) => void) => void,
): Promise<T> {
  const call = storage.getStore();
  try {
    return await new Promise<T>((done, fail) => {
      if (call) call.fail = fail;
      run(done, fail);
    });
  } finally {
    if (call) call.fail = undefined;
  }
}

/**
 * A rejection that nothing handles fails the call that it came from, and no other. One from outside
 * any call ends the program, as it would without the FDK.
 */
export function catchStrayRejections(): void {
  process.on('unhandledRejection', (reason) => {
    if (process.listenerCount('unhandledRejection') > 1) return;
    const call = storage.getStore();
    if (!call) throw reason;
    failOrLog(call, reason);
  });
}

/** For a host, which outlives its function's errors: also those thrown from a timer or a callback. */
export function catchStrayErrors(): void {
  const onError = (error: unknown): void => failOrLog(storage.getStore() ?? latest, error);
  process.on('uncaughtException', onError).on('unhandledRejection', onError);
}

function failOrLog(call: RunningCall | undefined, error: unknown): void {
  if (call?.fail) call.fail(error);
  else if (call) console.error(`Unhandled after call ${call.id} had answered:`, error);
  else console.error(error);
}
