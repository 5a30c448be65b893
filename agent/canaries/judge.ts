import type { Canary, Tallies, Tally } from '../../common';

export type Verdict = 'wait' | 'advance' | 'withdraw';

/** Nothing is concluded about a revision from fewer calls. */
const LEAST_CALLS = 10;
/** Failure rates this close are the same, or one stray failure would hold a release up for ever. */
const TOLERANCE = 0.001;
/**
 * Evidence that takes a revision out. Chance gives this much once in about 100,000 looks, which leaves
 * room for looking after every failure.
 */
const CONVINCING = 9;
/** While little is known of the baseline, it is taken to fail as often as this. */
const ASSUMED_RATE = 0.25;
/** Evidence that holds a step open for more calls. Chance gives this much once in 20 looks. */
const SUSPICIOUS = 1.35;

/** What a running canary's tallies call for at the time `now`. */
export function judge(canary: Canary, now: number): Verdict {
  const { tallies, min_calls, interval, step_started_at } = canary;
  if (tallies.candidate.calls < LEAST_CALLS) return 'wait';
  if (tallies.baseline.calls < LEAST_CALLS)
    return evidenceOfBroken(tallies) >= CONVINCING ? 'withdraw' : 'wait';
  const evidence = evidenceOfWorse(tallies);
  if (evidence >= CONVINCING) return 'withdraw';
  const isOver =
    tallies.candidate.calls >= min_calls && now - Date.parse(step_started_at) >= interval * 1000;
  return isOver && evidence < SUSPICIOUS ? 'advance' : 'wait';
}

export function withTallies(canary: Canary, { candidate, baseline }: Tallies): Canary {
  const { tallies } = canary;
  return {
    ...canary,
    tallies: {
      candidate: sum(tallies.candidate, candidate),
      baseline: sum(tallies.baseline, baseline),
    },
  };
}

/** The log of the likelihood ratio for two failure rates against one, as in a one-sided G-test. */
function evidenceOfWorse({ candidate, baseline }: Tallies): number {
  if (rateOf(candidate) - rateOf(baseline) <= TOLERANCE) return 0;
  const pooled = sum(candidate, baseline);
  return logLikelihood(candidate) + logLikelihood(baseline) - logLikelihood(pooled);
}

/** The same for the candidate's own calls, against a rate that the baseline is unlikely to exceed. */
function evidenceOfBroken({ candidate, baseline }: Tallies): number {
  const rate = Math.max(ASSUMED_RATE, baseline.failures / (baseline.calls + 1));
  if (rateOf(candidate) <= rate) return 0;
  const { calls, failures } = candidate;
  const atThatRate = failures * Math.log(rate) + (calls - failures) * Math.log(1 - rate);
  return logLikelihood(candidate) - atThatRate;
}

function logLikelihood({ calls, failures }: Tally): number {
  const term = (count: number): number => (count === 0 ? 0 : count * Math.log(count / calls));
  return term(failures) + term(calls - failures);
}

function rateOf({ calls, failures }: Tally): number {
  return failures / calls;
}

function sum(a: Tally, b: Tally): Tally {
  return { calls: a.calls + b.calls, failures: a.failures + b.failures };
}
