import type { CallRecord, HotfnError } from '../../common';
import type { Progress } from './store/types';

const MAX_INTERRUPTIONS = 5;
const POSTPONE_MS = 1000;
const LONGEST_BACKOFF_MS = 300_000;

/** 1 s, doubling up to 5 minutes, and then spread over its upper half. `random` is in [0, 1). */
export function retryDelay(retries: number, random: number): number {
  return Math.round(Math.min(LONGEST_BACKOFF_MS, 1000 * 2 ** retries) * (0.5 + random / 2));
}

/** Puts a call back in the queue, to fall due at `retryAt`. */
export function requeue(
  record: CallRecord,
  retryAt: number,
  changes: Partial<CallRecord> = {},
): Progress {
  return {
    record: { ...record, ...changes, status: 'pending', completed_at: undefined },
    retryAt,
  };
}

/** The next try at a call whose attempt has been concluded, if it is to have one. */
export function retryOf(
  record: CallRecord,
  error: HotfnError | undefined,
  retries: number,
): Progress | undefined {
  const { status, retry_count, interruptions = 0, completed_at: now = 0 } = record;
  if (status === 'success' || error?.code === 'invalid') return undefined;
  // What the platform did, or failed to do, does not use up the function's retries.
  if (error?.code === 'cancelled') {
    return requeue(record, now, { error: undefined, error_code: undefined });
  }
  if (error?.transient && !error.details.replyLost) return requeue(record, now + POSTPONE_MS);
  if (error?.details.interrupted && interruptions < MAX_INTERRUPTIONS) {
    return requeue(record, now + POSTPONE_MS, { interruptions: interruptions + 1 });
  }
  // Alone in a container, only the call that causes a crash is failed by it.
  if (error?.details.shared && !record.isolated) return requeue(record, now, { isolated: true });
  if (retry_count >= retries) return undefined;
  return requeue(record, now + retryDelay(retry_count, Math.random()), {
    retry_count: retry_count + 1,
  });
}
