import type { Logger } from 'winston';
import { messageOf } from '../../common';

/**
 * The time by which leases, schedules, retention, canaries and workflows go. A test passes one that it
 * can move. What measures a real process, such as a call's deadline, keeps to the machine's own time.
 */
export interface Clock {
  /** Milliseconds since the epoch. */
  now(): number;
  /** Calls `callback` after `ms`, and returns a function that cancels that. */
  after(ms: number, callback: () => void): () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  after(ms, callback) {
    const timer = setTimeout(callback, ms);
    return () => clearTimeout(timer);
  },
};

export function sleep(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.after(ms, resolve));
}

/** Runs a task now and after each pause, until `signal`. A run of failures is logged once. */
export async function repeat(
  what: string,
  pauseMs: number,
  { clock, signal, log }: { clock: Clock; signal: AbortSignal; log: Logger },
  task: () => Promise<void> | void,
): Promise<void> {
  for (let failing = false; !signal.aborted; await sleep(clock, pauseMs)) {
    try {
      await task();
      failing = false;
    } catch (error) {
      if (!failing && !signal.aborted) log.warn(`cannot ${what}: ${messageOf(error)}`);
      failing = true;
    }
  }
}
