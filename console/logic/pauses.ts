import type { Call } from '../data/types';

// How long the page waits before it reads something again.

export const POLL_MS = 2000;
/** The pause for what can no longer change. */
export const NEVER = Infinity;
/** A call's last lines of output can arrive shortly after it has ended. */
const SETTLING_MS = 3000;
const RARELY_MS = 30_000;

export const isUnfinished = ({ status }: Call): boolean =>
  status === 'pending' || status === 'running';

/** How often to read a record again. One that has failed in the queue changes only if someone retries it. */
export function recordPause(call: Call): number {
  if (isUnfinished(call)) return POLL_MS;
  return call.async && call.status !== 'success' ? RARELY_MS : NEVER;
}

/** How often to read its log again. A function that ignores a cancellation goes on printing. */
export function logPause(call: Call, now: number): number {
  const age = now - Date.parse(call.completed_at ?? '');
  if (isUnfinished(call) || Math.abs(age) < SETTLING_MS) return POLL_MS;
  return call.status === 'cancelled' ? RARELY_MS : NEVER;
}
