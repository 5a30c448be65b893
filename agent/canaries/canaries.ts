import type { Logger } from 'winston';
import {
  type CallRecord,
  type Canary,
  describeTallies,
  type ErrorCode,
  type Fn,
  noTallies,
  type Tallies,
} from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Draft } from '../catalog/draft';
import { advanceCanary, withdrawCanary } from '../catalog/rules/traffic';
import { judge, withTallies } from './judge';
import type { Clock } from '../system/clock';

/** The failures that a revision answers for. The others are the caller's or the platform's. */
const FUNCTION_FAULTS = new Set<ErrorCode | undefined>([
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

interface Unreported {
  /** The canary's. */
  revision: number;
  tallies: Tallies;
}

/**
 * Steers canaries. Each agent counts its own calls and adds them to the stored canary. The change
 * that adds them also judges the sum, under the catalog's lock, so a cluster decides once.
 */
export class Canaries {
  readonly #catalog: Catalog;
  readonly #log: Logger;
  readonly #clock: Clock;
  /** By function. */
  readonly #unreported = new Map<string, Unreported>();
  /** The functions with a report under way that could not wait for the next round. */
  readonly #urgent = new Set<string>();

  constructor(catalog: Catalog, log: Logger, clock: Clock) {
    this.#clock = clock;
    this.#catalog = catalog;
    this.#log = log;
  }

  /** Counts a finished call or attempt. */
  readonly observe = (record: CallRecord): void => {
    const { fn_id, revision } = record;
    const canary = this.#catalog.view.fns.get(fn_id)?.canary;
    if (canary?.state !== 'running') return;
    if (revision !== canary.revision && revision !== canary.baseline) return;
    // Only the agents that can run the function speak for it, or one mistake would count for them all.
    if (record.agent_specific && this.#catalog.isShared) return;
    const outcome = outcomeOf(record);
    if (!outcome) return;

    let own = this.#unreported.get(fn_id);
    if (own?.revision !== canary.revision)
      this.#unreported.set(fn_id, (own = { revision: canary.revision, tallies: noTallies() }));
    const tally = own.tallies[revision === canary.revision ? 'candidate' : 'baseline'];
    tally.calls++;
    if (outcome === 'success') return;
    tally.failures++;
    if (this.#urgent.has(fn_id)) return;
    if (judge(withTallies(canary, own.tallies), this.#clock.now()) !== 'withdraw') return;
    this.#urgent.add(fn_id);
    // If this fails, the next round tries again and logs why.
    this.#report(fn_id).then(
      () => this.#urgent.delete(fn_id),
      () => {},
    );
  };

  /** One round: stores what this agent has counted, and ends the steps that are over. */
  async report(): Promise<void> {
    const due = new Set(this.#unreported.keys());
    for (const { id, canary } of this.#catalog.view.fns.all()) {
      if (canary?.state === 'running' && judge(canary, this.#clock.now()) !== 'wait') due.add(id);
    }
    for (const id of due) await this.#report(id);
    this.#urgent.clear();
  }

  async #report(fnId: string): Promise<void> {
    const { view } = this.#catalog;
    // The tallies are taken once the lock is held. While the database is unavailable they add up here.
    const moved = await this.#catalog.change((draft) => {
      const own = this.#unreported.get(fnId);
      this.#unreported.delete(fnId);
      const fn = view.fns.get(fnId);
      if (fn?.canary?.state !== 'running') return undefined;
      const tallies = own?.revision === fn.canary.revision ? own.tallies : noTallies();
      return steer(draft, fn, withTallies(fn.canary, tallies));
    });
    if (!moved?.canary) return;
    const { state, revision, weight, reason } = moved.canary;
    const name = `${view.apps.get(moved.app_id)?.name}/${moved.name}`;
    const news = state === 'running' ? `now has ${weight}% of calls` : `was ${state}: ${reason}`;
    this.#log.log(
      state === 'withdrawn' ? 'warn' : 'info',
      `the canary of ${name}, revision ${revision}, ${news}`,
    );
  }
}

/** What a call says of its revision, if anything. A run that ends in a 4xx is as a reply with that status. */
function outcomeOf(record: CallRecord): 'success' | 'failure' | undefined {
  const { status, status_code = 500, error_code, workflow } = record;
  if (!FUNCTION_FAULTS.has(error_code)) return status === 'success' ? 'success' : undefined;
  return workflow && status_code < 500 ? 'success' : 'failure';
}

/** Saves a canary with its new tallies. Returns its function if they have changed its traffic. */
function steer(draft: Draft, fn: Fn, canary: Canary): Fn | undefined {
  const verdict = judge(canary, Date.parse(draft.now));
  if (verdict === 'wait') {
    draft.put('fn', { ...fn, canary });
    return undefined;
  }
  const move = verdict === 'advance' ? advanceCanary : withdrawCanary;
  return draft.put('fn', move(draft, fn, canary, describeTallies(canary)));
}
