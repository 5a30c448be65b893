import type { Logger } from 'winston';
import {
  type Canary,
  describeTallies,
  type Fn,
  newId,
  type Tallies,
  type Tally,
} from '../../common';
import type { Catalog } from '../catalog/catalog';
import { advanceCanary, withdrawCanary } from '../catalog/rules/traffic';
import type { Clock } from '../system/clock';
import type { CallCounter } from '../telemetry/call-counter';
import { judge, withTallies } from './judge';
import type { TallyStore } from './store';

/** One step of a canary, as this agent knows it. */
interface Step {
  key: string;
  isRunning: boolean;
  /** Names this agent's row. A restarted agent counts from nothing, so it takes a new row. */
  writer: string;
  /** Where the counter stood when this agent learned of the step. */
  start: Tallies;
  savedCalls: number;
  /** The other rows, once they have been read. */
  others?: Tallies[];
  /** Whether it is being withdrawn ahead of the next round. */
  isUrgent?: boolean;
}

interface Parts {
  catalog: Catalog;
  counter: CallCounter;
  store: TallyStore;
  clock: Clock;
  log: Logger;
}

/**
 * Steers canaries. Each agent stores its own counts of a step, and judges the sum of everyone's.
 * A verdict changes the catalog only if that step is still running, so a cluster decides once.
 */
export class Canaries {
  readonly #parts: Parts;
  /** By function. A cancelled canary has one too, since no verdict has stored its counts. */
  #steps = new Map<string, Step>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#followCatalog();
    parts.catalog.onChange(() => this.#followCatalog());
    parts.counter.on('fault', (fnId) => this.#withdrawIfDue(fnId));
  }

  /** A function's canary, with the counts so far added to any that the catalog holds. */
  current({ id, canary }: Fn): Canary | undefined {
    const step = this.#steps.get(id);
    if (!canary || !step || step.key !== keyOf(id, canary)) return canary;
    const own = step.isRunning ? [this.#counted(id, canary, step.start)] : [];
    return [...own, ...(step.others ?? [])].reduce(withTallies, canary);
  }

  /** One round: stores this agent's counts, reads the others', and ends the steps that are over. */
  async report(): Promise<void> {
    const { catalog, store } = this.#parts;
    const steps = [...this.#steps].filter(([, step]) => step.isRunning || !step.others);
    if (steps.length === 0) return;
    for (const [fnId, step] of steps) {
      const canary = catalog.view.fns.get(fnId)?.canary;
      if (!canary || !step.isRunning || this.#steps.get(fnId) !== step) continue;
      const own = this.#counted(fnId, canary, step.start);
      const calls = own.candidate.calls + own.baseline.calls;
      if (calls > step.savedCalls) await store.save(step.key, step.writer, own);
      step.savedCalls = calls;
    }
    const rows = await store.all();
    for (const [fnId, step] of steps) {
      const others = rows.filter((row) => row.step === step.key && row.writer !== step.writer);
      step.others = others.map(({ tallies }) => tallies);
      step.isUrgent = false;
      if (this.#verdict(fnId) !== 'wait') await this.#decide(fnId);
    }
  }

  /** Removes the counts of past steps. The catalog is read last, so that a new step is not taken for one. */
  async trim(): Promise<void> {
    const { catalog, store } = this.#parts;
    const past = new Set((await store.all()).map(({ step }) => step));
    await catalog.refresh();
    for (const { key } of this.#steps.values()) past.delete(key);
    await store.remove([...past]);
  }

  #followCatalog(): void {
    const known = this.#steps;
    this.#steps = new Map();
    for (const { id, canary } of this.#parts.catalog.view.fns.all()) {
      if (canary?.state !== 'running' && canary?.state !== 'cancelled') continue;
      const key = keyOf(id, canary);
      const isRunning = canary.state === 'running';
      let step = known.get(id);
      if (step?.key !== key || step.isRunning !== isRunning)
        step = { key, isRunning, writer: newId(), start: this.#counted(id, canary), savedCalls: 0 };
      this.#steps.set(id, step);
    }
  }

  #counted(fnId: string, { revision, baseline }: Canary, since?: Tallies): Tallies {
    const revisions = this.#parts.counter.byFunction.get(fnId)?.revisions;
    const tallyOf = (number: number, start?: Tally): Tally => {
      const { calls = 0, failures = 0 } = revisions?.[number]?.tally ?? {};
      return { calls: calls - (start?.calls ?? 0), failures: failures - (start?.failures ?? 0) };
    };
    return {
      candidate: tallyOf(revision, since?.candidate),
      baseline: tallyOf(baseline, since?.baseline),
    };
  }

  #verdict(fnId: string): ReturnType<typeof judge> {
    const fn = this.#parts.catalog.view.fns.get(fnId);
    const canary = fn && this.current(fn);
    return canary?.state === 'running' ? judge(canary, this.#parts.clock.now()) : 'wait';
  }

  #withdrawIfDue(fnId: string): void {
    const step = this.#steps.get(fnId);
    if (!step || step.isUrgent || this.#verdict(fnId) !== 'withdraw') return;
    step.isUrgent = true;
    // If this fails, the next round tries again and logs why.
    this.#decide(fnId).catch(() => {});
  }

  async #decide(fnId: string): Promise<void> {
    const { catalog, log } = this.#parts;
    const { view } = catalog;
    const moved = await catalog.change((draft) => {
      // It is judged again under the lock, since another agent may have decided first.
      const verdict = this.#verdict(fnId);
      if (verdict === 'wait') return undefined;
      const fn = view.fn(fnId);
      const canary = this.current(fn) as Canary;
      const move = verdict === 'advance' ? advanceCanary : withdrawCanary;
      return draft.put('fn', move(draft, fn, canary, describeTallies(canary)));
    });
    if (!moved?.canary) return;
    const { state, revision, weight, reason } = moved.canary;
    const name = `${view.apps.get(moved.app_id)?.name}/${moved.name}`;
    const news = state === 'running' ? `now has ${weight}% of calls` : `was ${state}: ${reason}`;
    log.log(
      state === 'withdrawn' ? 'warn' : 'info',
      `the canary of ${name}, revision ${revision}, ${news}`,
    );
  }
}

function keyOf(fnId: string, { revision, weight, step_started_at }: Canary): string {
  return `${fnId} ${revision} ${weight} ${step_started_at}`;
}
