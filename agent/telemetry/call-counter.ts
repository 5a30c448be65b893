import { EventEmitter } from 'node:events';
import type { CallRecord, CallStatus, ErrorCode, Tally } from '../../common';
import type { View } from '../catalog/view';
import type { Clock } from '../system/clock';
import { type CallCounts, countCall, noCounts } from './call-counts';

export const MINUTE_MS = 60_000;
/** The upper bounds of the buckets that /metrics shows, in seconds. */
export const DURATION_BOUNDS = [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, Infinity];

/** The failures that a revision answers for. The others are the caller's or the platform's. */
const FUNCTION_FAULTS = new Set<ErrorCode>([
  'image_unavailable',
  'pull_timeout',
  'start_failed',
  'start_timeout',
  'timeout',
  'out_of_memory',
  'crashed',
  'function_error',
  'bad_response',
]);

export interface Totals {
  calls: Partial<Record<CallStatus, number>>;
  /** The sum of the durations of those that ran. */
  seconds: number;
}

/** A function's totals are kept beside those of its revisions, which they outlast. */
export interface FnTotals extends Totals {
  coldStarts: number;
  /** How many calls fell under each of `DURATION_BOUNDS`, and not under the one before. */
  buckets: number[];
  /** By number. The `tally` is of the calls that say whether the revision works. */
  revisions: Record<number, Totals & { tally: Tally }>;
  latest?: Minute;
}

export interface Minute {
  fnId: string;
  /** Since the epoch. */
  minute: number;
  counts: CallCounts;
  /** Whether it has changed since it was stored. Whoever stores it clears this. */
  isPending: boolean;
}

/**
 * Counts this agent's finished calls and attempts. Metrics, statistics and canaries read from it.
 * It emits `pending` when a minute needs storing, and `fault` when a function has failed by its own fault.
 */
export class CallCounter extends EventEmitter<{
  pending: [Minute];
  fault: [fnId: string, CallRecord];
}> {
  readonly byFunction = new Map<string, FnTotals>();
  readonly #clock: Clock;
  readonly #isInCluster: boolean;

  constructor(clock: Clock, isInCluster: boolean) {
    super();
    this.#clock = clock;
    this.#isInCluster = isInCluster;
  }

  count(record: CallRecord): void {
    const { fn_id, status } = record;
    const fn = this.byFunction.get(fn_id) ?? this.#add(fn_id);
    const revision = (fn.revisions[record.revision] ??= {
      calls: {},
      seconds: 0,
      tally: { calls: 0, failures: 0 },
    });
    fn.calls[status] = (fn.calls[status] ?? 0) + 1;
    revision.calls[status] = (revision.calls[status] ?? 0) + 1;
    if (record.cold_start) fn.coldStarts++;
    if (record.started_at) {
      const seconds = record.duration_ms / 1000;
      let bucket = 0;
      while (seconds > DURATION_BOUNDS[bucket]!) bucket++;
      fn.buckets[bucket]!++;
      fn.seconds += seconds;
      revision.seconds += seconds;
    }
    this.#countInMinute(fn, record);
    this.#tally(revision.tally, record);
  }

  forgetDeleted(view: View): void {
    for (const [fnId, { revisions }] of this.byFunction) {
      if (!view.fns.get(fnId)) this.byFunction.delete(fnId);
      for (const number of Object.keys(revisions)) {
        if (!view.revisions.find(fnId, number)) Reflect.deleteProperty(revisions, number);
      }
    }
  }

  #add(fnId: string): FnTotals {
    const buckets = DURATION_BOUNDS.map(() => 0);
    const fn = { calls: {}, seconds: 0, coldStarts: 0, buckets, revisions: {} };
    this.byFunction.set(fnId, fn);
    return fn;
  }

  #countInMinute(fn: FnTotals, record: CallRecord): void {
    const minute = Math.floor(this.#clock.now() / MINUTE_MS);
    // An earlier minute is never begun again, which would replace its row.
    if (!fn.latest || fn.latest.minute < minute)
      fn.latest = { fnId: record.fn_id, minute, counts: noCounts(), isPending: false };
    countCall(fn.latest.counts, record);
    if (fn.latest.isPending) return;
    fn.latest.isPending = true;
    this.emit('pending', fn.latest);
  }

  #tally(tally: Tally, record: CallRecord): void {
    const { status, status_code = 500, error_code, workflow } = record;
    // Only the agents that can run the function speak for it, or one mistake would count for them all.
    if (record.agent_specific && this.#isInCluster) return;
    const isFault = error_code !== undefined && FUNCTION_FAULTS.has(error_code);
    if (isFault || status === 'success') tally.calls++;
    // A run that ends in a 4xx counts as a reply with that status does.
    if (!isFault || (workflow && status_code < 500)) return;
    tally.failures++;
    this.emit('fault', record.fn_id, record);
  }
}
