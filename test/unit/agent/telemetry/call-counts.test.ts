import fc from 'fast-check';
import { addCounts, countCall, noCounts, summarize } from '../../../../agent/telemetry/call-counts';

const call = (duration_ms: number) => ({ status: 'success', started_at: 1, duration_ms });

test('a percentile is within 5% of the true one, however the calls were shared out', () => {
  const durations = fc.array(fc.double({ min: 0.1, max: 1e7, noNaN: true }), { minLength: 1 });
  fc.assert(
    fc.property(durations, (all) => {
      const [sum, ...parts] = [noCounts(), noCounts(), noCounts()];
      all.forEach((ms, at) => countCall(parts[at % 2], call(ms)));
      for (const part of parts) addCounts(sum, JSON.parse(JSON.stringify(part)));
      const sorted = all.toSorted((a, b) => a - b);
      const { calls, p50_ms, p95_ms } = summarize(sum);
      expect(calls).toBe(all.length);
      for (const [found, fraction] of [
        [p50_ms, 0.5],
        [p95_ms, 0.95],
      ]) {
        const exact = sorted[Math.ceil(all.length * fraction) - 1];
        expect(Math.abs(found / exact - 1)).toBeLessThan(0.05);
      }
    }),
    { seed: 24 },
  );
});

test('a call that never ran has no duration, and one that its client left is no failure', () => {
  const counts = noCounts();
  countCall(counts, { status: 'failed', duration_ms: 0 });
  countCall(counts, { status: 'cancelled', duration_ms: 0 });
  expect(summarize(counts)).toEqual({ calls: 2, failures: 1, cold_starts: 0 });
});
