import { isDeepStrictEqual } from 'node:util';
import {
  type Canary,
  exclusiveVolumes,
  type Fn,
  HotfnError,
  isWebApp,
  noTallies,
  type Revision,
  type Share,
  type Spec,
} from '../../../common';
import type { CanaryFields } from '../../../common/schemas';
import type { Draft } from '../draft';

// Except for `setTraffic`, these return a function for their caller to save.

const CANARY_WEIGHTS = [25, 50, 100];
const LEAST_DEFAULT_INTERVAL = 60;

/** Divides a function's calls as given. It takes over from a canary. */
export function setTraffic(draft: Draft, fn: Fn, given: Share[]): Fn {
  const { view } = draft;
  const current = view.revisionOf(fn);
  for (const { revision, weight } of given) {
    const named = view.numbered(fn, revision);
    if (weight > 0) checkAlike(named, current);
  }
  const shares = given.filter(({ weight }) => weight > 0).sort((a, b) => a.revision - b.revision);
  const isSplit = shares.some(({ revision }) => revision !== current.number);
  const ended = endCanary(draft, fn, 'cancelled', 'the traffic was set by hand');
  return draft.put('fn', { ...ended, traffic: isSplit ? shares : undefined });
}

/** Gives all calls to `successor`, which is or is about to be the current revision. */
export function endSplit(draft: Draft, fn: Fn, successor: Revision): Fn {
  const { canary } = fn;
  if (canary?.state === 'running' && canary.revision !== successor.number)
    markWithdrawn(draft, fn, canary);
  const reason = `revision ${successor.number} was deployed`;
  return { ...endCanary(draft, fn, 'cancelled', reason), traffic: undefined };
}

/** The revision that a release replaces: a running canary's baseline, or else the busiest one. */
export function stableRevision({ view }: Pick<Draft, 'view'>, fn: Fn): Revision {
  if (fn.canary?.state === 'running') return view.numbered(fn, fn.canary.baseline);
  const busiest = view.sharesOf(fn).reduce((a, b) => (b.weight > a.weight ? b : a));
  return view.numbered(fn, busiest.revision);
}

export function startCanary(
  draft: Draft,
  fn: Fn,
  baseline: Revision,
  candidate: Revision,
  { weight, interval, min_calls }: CanaryFields,
): Fn {
  checkAlike(baseline, candidate);
  return withStep(fn, {
    state: 'running',
    revision: candidate.number,
    baseline: baseline.number,
    weight,
    next_weights: CANARY_WEIGHTS.filter((next) => next > weight),
    // A call that hangs is counted only when it times out, which must be within the step.
    interval: interval ?? Math.max(LEAST_DEFAULT_INTERVAL, 2 * candidate.spec.timeout),
    min_calls,
    tallies: noTallies(),
    started_at: draft.now,
    step_started_at: draft.now,
  });
}

/** Takes a canary to its next step, of which the last is its promotion. */
export function advanceCanary(draft: Draft, fn: Fn, canary: Canary, reason: string): Fn {
  const [weight = 100, ...next_weights] = canary.next_weights;
  const next = { ...canary, weight, next_weights };
  if (weight < 100)
    return withStep(fn, { ...next, tallies: noTallies(), step_started_at: draft.now });
  return endCanary(draft, { ...fn, canary: next, traffic: undefined }, 'promoted', reason);
}

/** Makes the baseline the current revision again. It is not copied, so its containers stay hot. */
export function withdrawCanary(draft: Draft, fn: Fn, canary: Canary, reason: string): Fn {
  const { id, spec } = draft.view.numbered(fn, canary.baseline);
  markWithdrawn(draft, fn, canary);
  const restored = { ...declareRestored(draft, fn, spec), revision_id: id, traffic: undefined };
  return endCanary(draft, { ...restored, canary }, 'withdrawn', reason);
}

/** What an earlier spec brings back counts as a file's, so the next deploy removes it unless its file has it. */
export function declareRestored({ view }: Draft, fn: Fn, spec: Spec): Fn {
  const current = view.revisionOf(fn).spec;
  const restored = (Object.keys(spec) as (keyof Spec)[]).filter(
    (key) => !['kind', 'source'].includes(key) && !isDeepStrictEqual(spec[key], current[key]),
  );
  const declared = fn.declared && {
    ...fn.declared,
    keys: [...new Set([...fn.declared.keys, ...restored])],
  };
  return { ...fn, declared };
}

function withStep(fn: Fn, canary: Canary): Fn {
  const { baseline, revision, weight } = canary;
  const traffic = [
    { revision: baseline, weight: 100 - weight },
    { revision, weight },
  ];
  return { ...fn, canary, traffic };
}

function endCanary(draft: Draft, fn: Fn, state: Canary['state'], reason: string): Fn {
  if (fn.canary?.state !== 'running') return fn;
  return { ...fn, canary: { ...fn.canary, state, reason, ended_at: draft.now } };
}

function markWithdrawn(draft: Draft, fn: Fn, { revision }: Canary): void {
  draft.put('revision', { ...draft.latest(draft.view.numbered(fn, revision)), withdrawn: true });
}

/** A request is put in its function's form before it is queued, and so before a revision is drawn. */
function checkAlike(a: Revision, b: Revision): void {
  const obstacle = a.id === b.id ? undefined : obstacleBetween(a.spec, b.spec);
  if (obstacle)
    throw new HotfnError(
      'conflict',
      `revisions ${a.number} and ${b.number} cannot share calls: ${obstacle}`,
    );
}

function obstacleBetween(a: Spec, b: Spec): string | undefined {
  const [volume] = [a, b].flatMap(exclusiveVolumes);
  if (volume)
    return `only one container at a time has the volume ${volume}, which is not \`shared\``;
  if (a.format === 'worker' || b.format === 'worker') return 'a worker takes none';
  if ((a.format === 'job') !== (b.format === 'job')) return 'only one is a job';
  if (a.integration !== b.integration || isWebApp(a) !== isWebApp(b))
    return 'they differ in `integration`, or only one has `format: port`';
  return undefined;
}
