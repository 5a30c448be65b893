import type { View } from '../../catalog/view';
import { type CallRecord, newRecord, type Reply } from '../../model/call';
import type { Fn } from '../../model/entities';
import type { HotfnError } from '../../model/errors';
import { newId } from '../../model/ids';
import { presentBody } from '../../model/json';
import { MB } from '../../model/limits';
import type { Progress, QueuedCall } from '../../store/queue';
import { isInterruption } from '../containers/exits';

const MAX_INTERRUPTIONS = 5;
const POSTPONE_MS = 1000;
const LONGEST_BACKOFF_MS = 300_000;
const MAX_QUOTED_BYTES = 4 * MB;

/** 1 s, doubling up to 5 minutes, and then spread over its upper half. `random` is in [0, 1). */
export function retryDelay(retries: number, random: number): number {
  return Math.round(Math.min(LONGEST_BACKOFF_MS, 1000 * 2 ** retries) * (0.5 + random / 2));
}

/** The next try at a call whose attempt has been concluded, if it is to have one. */
export function retryOf(
  record: CallRecord,
  error: HotfnError | undefined,
  retries: number,
): Progress | undefined {
  const { status, retry_count, interruptions = 0 } = record;
  const again = (delay: number, counts: Partial<CallRecord>): Progress => ({
    record: { ...record, ...counts, status: 'pending', completed_at: undefined },
    retryAt: Date.now() + delay,
  });
  if (status === 'success' || error?.code === 'invalid') return undefined;
  // What the platform did, or failed to do, does not use up the function's retries.
  if (error?.code === 'cancelled') return again(0, { error: undefined, error_code: undefined });
  if (error?.transient) return again(POSTPONE_MS, {});
  if (error && isInterruption(error) && interruptions < MAX_INTERRUPTIONS) {
    return again(POSTPONE_MS, { interruptions: interruptions + 1 });
  }
  if (retry_count >= retries) return undefined;
  return again(retryDelay(retry_count, Math.random()), { retry_count: retry_count + 1 });
}

/** The call that hands a finished call's outcome to `next`. */
export function followUp(
  view: View,
  next: Fn,
  { record, input }: QueuedCall,
  output: Reply | undefined,
): QueuedCall {
  const { id, fn_id, fn_name, status, error, error_code, retry_count } = record;
  // Only a failure quotes the input. With the output too, a cycle would double it at each link.
  const isQuoted = status !== 'success' && input.body.length <= MAX_QUOTED_BYTES;
  const outcome = {
    ...{
      call_id: id,
      function_id: fn_id,
      function_name: fn_name,
      status,
      retry_count,
      error,
      error_code,
    },
    ...(isQuoted && presentBody('input', input.body)),
    ...(output && presentBody('output', output.body)),
  };
  const first = newRecord(newId(), { fn: next, revision: view.revisionOf(next) }, 'chain', true);
  const request = {
    gateway: false,
    method: 'POST',
    url: '',
    headers: ['Content-Type', 'application/json'],
  };
  return {
    record: { ...first, parent_id: id },
    input: { ...request, body: Buffer.from(JSON.stringify(outcome)), depth: input.depth + 1 },
  };
}
