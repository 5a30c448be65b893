import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { messageOf } from '../../common';

/** Runs a task now and after each pause, until `signal`. A run of failures is logged once. */
export async function repeat(
  what: string,
  pauseMs: number,
  { signal, log }: { signal: AbortSignal; log: Logger },
  task: () => Promise<void> | void,
): Promise<void> {
  for (let failing = false; !signal.aborted;) {
    try {
      await task();
      failing = false;
    } catch (error) {
      if (!failing && !signal.aborted) log.warn(`cannot ${what}: ${messageOf(error)}`);
      failing = true;
    }
    await sleep(pauseMs, undefined, { signal }).catch(() => {});
  }
}
