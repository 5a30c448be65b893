/** A revision's part of a function's calls, in percent. */
export interface Share {
  revision: number;
  weight: number;
}

export interface Tally {
  calls: number;
  failures: number;
}

/** The finished calls of a canary's revision, and of the one that it is to replace. */
export interface Tallies {
  candidate: Tally;
  baseline: Tally;
}

/** A release in steps. The last one stays on its function, to say how it ended. */
export interface Canary {
  state: 'running' | 'promoted' | 'withdrawn' | 'cancelled';
  /** Why it ended. */
  reason?: string;
  revision: number;
  baseline: number;
  /** The revision's share in this step, and in those still to come. */
  weight: number;
  next_weights: number[];
  /** A step lasts at least this many seconds, and this many calls of the revision. */
  interval: number;
  min_calls: number;
  /** Of this step, from all agents. Until a verdict, the catalog lacks those that `Canaries` keeps. */
  tallies: Tallies;
  started_at: string;
  step_started_at: string;
  ended_at?: string;
}

export function noTallies(): Tallies {
  return { candidate: { calls: 0, failures: 0 }, baseline: { calls: 0, failures: 0 } };
}

export function describeTallies({ revision, baseline, tallies }: Canary): string {
  const part = ({ failures, calls }: Tally): string => `${failures} of ${calls}`;
  return `revision ${revision} failed ${part(tallies.candidate)} calls, and revision ${baseline} failed ${part(tallies.baseline)}`;
}
