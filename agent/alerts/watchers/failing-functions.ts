import type { CallRecord, Fn } from '../../../common';
import type { View } from '../../catalog/view';
import type { CallCounter } from '../../telemetry/call-counter';
import {
  type Incident,
  labelOf,
  type Look,
  type Problem,
  problemOf,
  quote,
  type Watcher,
} from '../watcher';

const WINDOW_MS = 60_000;
/** The window of a function that is seldom called reaches back until it has this many calls. */
const LEAST_CALLS = 10;
const LEAST_FAILURES = 3;
const LEAST_SHARE = 0.1;

interface Sample {
  at: number;
  calls: number;
  failures: number;
}

/** What this agent has seen of one function. */
interface Track {
  /** The counter's total at the last look, and at the last failure. */
  successes: number;
  successesAtFailure: number;
  succeededAt: number;
  /** Since the last look. */
  failures: number;
  lastFailure?: Pick<CallRecord, 'id' | 'error' | 'error_code'>;
  /** Whether a scheduled call has used up its retries since the last look. */
  missedTick: boolean;
  window: Sample[];
  /** It is reported at each look until its incident has been stored. */
  problem?: Problem;
}

const sum = (window: Sample[], field: 'calls' | 'failures'): number =>
  window.reduce((total, sample) => total + sample[field], 0);

/**
 * A function is failing when at least three of its recent calls, and a tenth of them, have failed by
 * its own fault, or when a scheduled call has failed for good. Each agent judges the calls that it ran.
 * Successes are read from the counter at each look, so they cost a call nothing.
 */
export class FailingFunctions implements Watcher {
  readonly type = 'hotfn.function.failing';
  readonly endType = 'hotfn.function.recovered';
  readonly quietMs = WINDOW_MS;
  readonly #view: View;
  readonly #counter: CallCounter;
  readonly #tracks = new Map<string, Track>();

  constructor(view: View, counter: CallCounter) {
    this.#view = view;
    this.#counter = counter;
    counter.on('fault', (fnId, { id, error, error_code, trigger_type, retry_count }) => {
      const track = this.#trackOf(fnId);
      track.failures++;
      track.successesAtFailure = this.#successesOf(fnId);
      track.lastFailure = { id, error, error_code };
      if (trigger_type === 'cron' && retry_count >= (view.fns.get(fnId)?.retries ?? 0))
        track.missedTick = true;
    });
  }

  look({ fns, now, isOpen }: Look): Problem[] {
    const watched = new Set(fns.map(({ id }) => id));
    for (const id of this.#tracks.keys()) if (!this.#view.fns.get(id)) this.#tracks.delete(id);
    // All are sampled, so that the window is right from the moment that an alert is added.
    return [...this.#counter.byFunction.keys()].flatMap((id) => {
      const fn = this.#view.fns.get(id);
      const problem = fn && this.#sample(fn, now, isOpen(fn.app_id, id), watched.has(id));
      return problem ?? [];
    });
  }

  end(incident: Incident): string | undefined {
    const { key, seenAt } = incident;
    const track = this.#tracks.get(key);
    if (!track || track.succeededAt < seenAt || track.successes <= track.successesAtFailure)
      return undefined;
    return `${labelOf(this.#view, incident)} has recovered.`;
  }

  #sample(fn: Fn, now: number, isOpen: boolean, isWatched: boolean): Problem | undefined {
    const track = this.#trackOf(fn.id);
    const { window, failures, missedTick } = track;
    const successes = this.#successesOf(fn.id) - track.successes;
    if (successes > 0) track.succeededAt = now;
    if (successes + failures > 0) window.push({ at: now, calls: successes + failures, failures });
    Object.assign(track, {
      successes: track.successes + successes,
      failures: 0,
      missedTick: false,
    });
    // The failures of an incident are let go, so that they do not count towards the next.
    for (let [first] = window; first && now - first.at >= WINDOW_MS; [first] = window) {
      if (!isOpen && sum(window, 'calls') - first.calls < LEAST_CALLS) break;
      window.shift();
    }
    if (isOpen || !isWatched) track.problem = undefined;
    if (failures === 0 || !isWatched) return track.problem;
    const calls = sum(window, 'calls');
    const failed = sum(window, 'failures');
    const isFailing = failed >= (isOpen ? 1 : LEAST_FAILURES) && failed >= LEAST_SHARE * calls;
    if (!isFailing && !missedTick) return track.problem;
    const cause = isFailing
      ? `${failed} of its last ${calls} calls failed`
      : 'a scheduled call failed';
    return (track.problem = this.#describe(fn, track, cause, { calls, failures: failed }));
  }

  #describe(fn: Fn, { lastFailure }: Track, cause: string, counts: object): Problem {
    const error = this.#view.redactor(fn.app_id)(lastFailure?.error ?? '');
    const news = `is failing: ${cause}.${error && ` The last error was ${quote(error)}`}`;
    const data = { ...counts, call_id: lastFailure?.id, error_code: lastFailure?.error_code };
    return problemOf(this.#view, fn, news, data);
  }

  #successesOf(fnId: string): number {
    return this.#counter.byFunction.get(fnId)?.calls.success ?? 0;
  }

  #trackOf(fnId: string): Track {
    let track = this.#tracks.get(fnId);
    if (!track) {
      const counts = { successes: 0, successesAtFailure: 0, succeededAt: 0, failures: 0 };
      this.#tracks.set(fnId, (track = { ...counts, missedTick: false, window: [] }));
    }
    return track;
  }
}
