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
  durations: number[];
}

export function noCounts(): CallCounts {
  return { calls: 0, failures: 0, cold_starts: 0, durations: [] };
}

export function countCall(counts: CallCounts, record: CallRecord): void {
  const { status, cold_start, started_at, duration_ms } = record;
  counts.calls++;
  if (status === 'failed' || status === 'timeout') counts.failures++;
  if (cold_start) counts.cold_starts++;
  if (!started_at) return;
  const bucket = Math.round(Math.log2(Math.max(1, duration_ms / LEAST_MS)) * BUCKETS_PER_DOUBLING);
  lengthen(counts.durations, bucket + 1);
  counts.durations[bucket]!++;
}

export function addCounts(
  sum: CallCounts,
  { calls, failures, cold_starts, durations }: CallCounts,
): void {
  sum.calls += calls;
  sum.failures += failures;
  sum.cold_starts += cold_starts;
  lengthen(sum.durations, durations.length);
  durations.forEach((count, bucket) => (sum.durations[bucket]! += count));
}

function lengthen(buckets: number[], length: number): void {
  while (buckets.length < length) buckets.push(0);
}

export function summarize({ durations, ...counts }: CallCounts): Summary {
  const total = durations.reduce((sum, count) => sum + count, 0);
  const percentile = (fraction: number): number | undefined => {
    if (total === 0) return undefined;
    let seen = 0;
    const bucket = durations.findIndex((count) => (seen += count) >= total * fraction);
    return Number((LEAST_MS * 2 ** (bucket / BUCKETS_PER_DOUBLING)).toPrecision(3));
  };
  return { ...counts, p50_ms: percentile(0.5), p95_ms: percentile(0.95) };
}
