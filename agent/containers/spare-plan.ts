import { setTimeout as sleep } from 'node:timers/promises';
import type { Target } from '../../common';
import type { Need, Stock } from '../pool/stock';
import type { SpareKind } from '../pool/workload';
import type { Container } from './container';
import type { KindOf } from './container-kind';

/** Other functions get spares too, but only once they have been started. */
const PLANNED_FUNCTIONS = 100;
/** Several functions may want one kind at about the same time, but seldom more than this many. */
const MAX_WEIGHT = 3;
const QUIET_POLL_MS = 100;

/** Finds out, while the agent has time, which spares functions need, and tells the stock. */
export class SparePlan {
  readonly #stock: Stock<Container>;
  readonly #kindOf: KindOf;
  /** By a target's key. */
  readonly #kinds = new Map<string, SpareKind | undefined>();
  readonly #toPrepare = new Map<string, Target>();
  #targets = new Map<string, Target>();
  #shared: SpareKind[] = [];
  #isWorking = false;

  constructor(stock: Stock<Container>, kindOf: KindOf) {
    this.#stock = stock;
    this.#kindOf = kindOf;
  }

  /** Takes the functions that have spares of their own, the most important first, and the shared spares. */
  update(targets: Iterable<Target>, shared: SpareKind[]): void {
    if (!this.#stock.isEnabled) return;
    this.#shared = shared;
    this.#targets = new Map();
    for (const target of targets) {
      if (this.#targets.size >= PLANNED_FUNCTIONS) break;
      this.#targets.set(target.key, target);
      if (!this.#kinds.has(target.key)) this.prepareSoon(target);
    }
    for (const key of this.#kinds.keys()) if (!this.#targets.has(key)) this.#kinds.delete(key);
    if (!this.#isWorking) this.#publish();
  }

  /** Gets ready for a target's next start. */
  prepareSoon(target: Target): void {
    if (!this.#stock.isEnabled || this.#toPrepare.size > 2 * PLANNED_FUNCTIONS) return;
    if (!this.#kindOf(target.revision.spec).prepareSpare) return;
    this.#toPrepare.set(target.key, target);
    if (!this.#isWorking) void this.#work();
  }

  async #work(): Promise<void> {
    this.#isWorking = true;
    await sleep(QUIET_POLL_MS, undefined, { ref: false });
    for (const [key, target] of this.#toPrepare) {
      while (!this.#stock.isQuiet) await sleep(QUIET_POLL_MS, undefined, { ref: false });
      this.#toPrepare.delete(key);
      const { spec } = target.revision;
      // If the image or the engine is missing, the next start or change of the catalog tries again.
      await this.#kindOf(spec)
        .prepareSpare?.(target, spec)
        .then(
          (kind) => this.#targets.has(key) && this.#kinds.set(key, kind),
          () => {},
        );
    }
    this.#isWorking = false;
    this.#publish();
  }

  #publish(): void {
    const needs = new Map<string, Need>();
    for (const kind of this.#shared) needs.set(kind.key, { kind, weight: 1 });
    for (const key of this.#targets.keys()) {
      const kind = this.#kinds.get(key);
      const need = kind && (needs.get(kind.key) ?? { kind, weight: 0 });
      if (need) needs.set(kind.key, { ...need, weight: Math.min(MAX_WEIGHT, need.weight + 1) });
    }
    this.#stock.plan([...needs.values()]);
  }
}
