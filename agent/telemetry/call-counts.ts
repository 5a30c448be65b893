import type { CallRecord, Summary } from '../../common';

/** Durations are counted in buckets whose bounds grow by a ninth, so a percentile is within 5%. */
const BUCKETS_PER_DOUBLING = 8;
const LEAST_MS = 1 / 16;

/** Finished calls and attempts. It is stored as JSON. */
export interface CallCounts {
  calls: number;
  failures: number;
  cold_starts: number;
  /** How many of those that ran fell in each bucket. */
  durations: Record<number, number>;
}

export function noCounts(): CallCounts {
  return { calls: 0, failures: 0, cold_starts: 0, durations: {} };
}

export function countCall(counts: CallCounts, record: CallRecord): void {
  const { status, cold_start, started_at, duration_ms } = record;
  counts.calls++;
  if (status === 'failed' || status === 'timeout') counts.failures++;
  if (cold_start) counts.cold_starts++;
  if (!started_at) return;
  const bucket = Math.round(Math.log2(Math.max(1, duration_ms / LEAST_MS)) * BUCKETS_PER_DOUBLING);
  counts.durations[bucket] = (counts.durations[bucket] ?? 0) + 1;
}

export function addCounts(
  sum: CallCounts,
  { calls, failures, cold_starts, durations }: CallCounts,
): void {
  sum.calls += calls;
  sum.failures += failures;
  sum.cold_starts += cold_starts;
  for (const [key, count] of Object.entries(durations)) {
    const bucket = Number(key);
    sum.durations[bucket] = (sum.durations[bucket] ?? 0) + count;
  }
}

export function summarize({ durations, ...counts }: CallCounts): Summary {
  // Keys that are whole numbers come in their order.
  const buckets = Object.entries(durations);
  const total = buckets.reduce((sum, [, count]) => sum + count, 0);
  const percentile = (fraction: number): number | undefined => {
    let seen = 0;
    const [bucket] = buckets.find(([, count]) => (seen += count) >= total * fraction) ?? [];
    if (bucket === undefined) return undefined;
    return Number((LEAST_MS * 2 ** (Number(bucket) / BUCKETS_PER_DOUBLING)).toPrecision(3));
  };
  return { ...counts, p50_ms: percentile(0.5), p95_ms: percentile(0.95) };
}
