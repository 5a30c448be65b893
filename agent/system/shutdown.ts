import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for a condition, but not past `signal`. */
export async function until(condition: () => boolean, signal: AbortSignal): Promise<void> {
  while (!condition() && !signal.aborted) await sleep(20);
}

/** Resolves at the first SIGTERM or SIGINT, with a signal that fires `graceMs` later or at the second. */
export function shutdownRequested(graceMs: number): Promise<AbortSignal> {
  const deadline = new AbortController();
  let timer: NodeJS.Timeout | undefined;
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT']) {
      process.on(signal, () => {
        if (timer) deadline.abort();
        timer ??= setTimeout(() => deadline.abort(), graceMs).unref();
        resolve(deadline.signal);
      });
    }
  });
}
