import type { Logger } from 'winston';
import { messageOf } from '../../common';
import type { RunRef } from '../workflows/store/run-rows';
import type { RunStore } from '../workflows/store/runs';

const TURNS = { total: 48, ofOneWorkflow: 16 };
/** Past this many, a run is not remembered. It is due in the store, where a later poll finds it. */
const MOST_READY = 10_000;
const CLAIMED = 500;
const LEASE_MS = 8000;
/** Without it, an agent that cannot open a run would be the first to poll whenever its own lease ended. */
const LEASE_JITTER_MS = 500;
/** A run that wakes this soon has a timer here. The poll finds the others. */
export const TIMER_MS = 2000;

/** Takes a turn, and says when the run wants its next. */
export type TakeTurn = (runId: string) => Promise<number | undefined>;

/**
 * Decides which runs take a turn: one turn at a time for each, and workflows in rotation. All that it
 * knows is also in the store, so a run that it forgets is only late.
 */
export class Scheduler {
  readonly #store: Pick<RunStore, 'claimDue'>;
  readonly #takeTurn: TakeTurn;
  readonly #log: Logger;
  /** By workflow. The first is the next to be served. */
  readonly #ready = new Map<string, Set<string>>();
  readonly #active = new Map<string, { isWokenAgain: boolean; done: Promise<void> }>();
  readonly #activeOf = new Map<string, number>();
  readonly #timers = new Map<string, NodeJS.Timeout>();
  #dispatching: NodeJS.Immediate | undefined;
  #readyCount = 0;
  #hasMoreDue = false;
  #isFailing = false;
  #isStopped = false;

  constructor(store: Pick<RunStore, 'claimDue'>, takeTurn: TakeTurn, log: Logger) {
    this.#store = store;
    this.#takeTurn = takeTurn;
    this.#log = log;
  }

  wake({ id, fn_id }: RunRef): void {
    const active = this.#active.get(id);
    if (active) active.isWokenAgain = true;
    if (active || this.#isStopped || this.#readyCount >= MOST_READY) return;
    const runs = this.#ready.get(fn_id) ?? new Set();
    if (runs.has(id)) return;
    this.#ready.set(fn_id, runs.add(id));
    this.#readyCount++;
    // After the other outcomes of the same commit, which would each ask for a further turn.
    this.#dispatching ??= setImmediate(() => {
      this.#dispatching = undefined;
      this.#dispatch();
    });
  }

  async poll(): Promise<void> {
    if (this.#isStopped || this.#readyCount >= MOST_READY) return;
    this.#hasMoreDue = false;
    const now = Date.now();
    const until = now + LEASE_MS + Math.round(Math.random() * LEASE_JITTER_MS);
    const due = await this.#store.claimDue(CLAIMED, now, until);
    this.#hasMoreDue = due.length >= CLAIMED;
    for (const run of due) this.wake(run);
  }

  /** Begins no more turns, and resolves when the last has ended. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#ready.clear();
    await Promise.all([...this.#active.values()].map(({ done }) => done));
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  #dispatch(): void {
    // A workflow that is served goes to the back, where this loop meets it again.
    for (const [fn_id, runs] of this.#ready) {
      if (this.#active.size >= TURNS.total) return;
      if ((this.#activeOf.get(fn_id) ?? 0) >= TURNS.ofOneWorkflow) continue;
      const [id = ''] = runs;
      runs.delete(id);
      this.#readyCount--;
      this.#ready.delete(fn_id);
      if (runs.size > 0) this.#ready.set(fn_id, runs);
      this.#count(fn_id, 1);
      this.#active.set(id, { isWokenAgain: false, done: this.#serve({ id, fn_id }) });
    }
    // If this fails, the regular poll says why.
    if (this.#readyCount === 0 && this.#hasMoreDue) this.poll().catch(() => {});
  }

  async #serve(run: RunRef): Promise<void> {
    let wakeAt: number | undefined;
    try {
      wakeAt = await this.#takeTurn(run.id);
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing) this.#log.warn(`runs of workflows have to wait: ${messageOf(error)}`);
      this.#isFailing = true;
    }
    const isWokenAgain = this.#active.get(run.id)?.isWokenAgain;
    this.#active.delete(run.id);
    this.#count(run.fn_id, -1);
    clearTimeout(this.#timers.get(run.id));
    this.#timers.delete(run.id);
    const pauseMs = (wakeAt ?? Infinity) - Date.now();
    if (isWokenAgain || pauseMs <= 0) this.wake(run);
    else if (pauseMs <= TIMER_MS) {
      const ring = (): void => {
        this.#timers.delete(run.id);
        this.wake(run);
      };
      this.#timers.set(run.id, setTimeout(ring, pauseMs).unref());
    }
    this.#dispatch();
  }

  #count(fnId: string, change: 1 | -1): void {
    const count = (this.#activeOf.get(fnId) ?? 0) + change;
    if (count > 0) this.#activeOf.set(fnId, count);
    else this.#activeOf.delete(fnId);
  }
}
