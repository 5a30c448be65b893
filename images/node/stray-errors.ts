let failCall: ((error: unknown) => void) | undefined;

/**
 * An error thrown from a timer, or a rejection that nothing handles, fails the call in progress
 * with its own message. Between calls it is only logged: exiting could take the next call with it.
 */
export function catchStrayErrors(): void {
  const onError = (error: unknown): void => (failCall ?? console.error)(error);
  process.on('uncaughtException', onError).on('unhandledRejection', onError);
}

/** Runs a function's code as `new Promise` would, and also rejects with a stray error. */
export async function settle<T = unknown>(
  run: (done: (value: T) => void, fail: (error: unknown) => void) => void,
): Promise<T> {
  try {
    return await new Promise<T>((done, fail) => {
      failCall = fail;
      run(done, fail);
    });
  } finally {
    failCall = undefined;
  }
}
