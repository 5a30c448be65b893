import { readFileSync } from 'node:fs';
import { ExpressionTimeout } from '../../../common/workflows';

/** Work is allowed this much more time on the clock than it should need. */
const MARGIN = 1.1;
/** These bound the wait on a machine that gives the thread next to nothing. */
const MAX_ATTEMPTS = 5;
const LONGEST_ATTEMPT_MS = 300_000;

/** The processor time that this thread has used. Only Linux tells; elsewhere it is the time that has passed. */
function threadCpuMs(): number {
  try {
    return parseInt(readFileSync('/proc/thread-self/schedstat', 'latin1')) / 1e6;
  } catch {
    return performance.now();
  }
}

/**
 * The time that some expressions may take together. V8 can stop work only after a time on the clock,
 * of which a busy machine may give this thread little. So work that is stopped before it has had its
 * processor time is begun again, with as much longer as that takes. It must have no side effects.
 */
export class TimeBudget {
  #leftMs: number;
  readonly #cpuMs: (() => number) | undefined;

  private constructor(ms: number, cpuMs?: () => number) {
    this.#leftMs = ms;
    this.#cpuMs = cpuMs;
  }

  static ofProcessor(ms: number, cpuMs = threadCpuMs): TimeBudget {
    return new TimeBudget(ms, cpuMs);
  }

  /** For work that is taken elsewhere when it is stopped, and not failed. It is cheaper to keep. */
  static ofClock(ms: number): TimeBudget {
    return new TimeBudget(ms);
  }

  /** `work` must throw ExpressionTimeout after `ms`. So does this, once the budget is spent. */
  spend<Result>(work: (ms: number) => Result): Result {
    for (const ms of this.#attempts()) {
      try {
        return work(ms);
      } catch (error) {
        if (!(error instanceof ExpressionTimeout)) throw error;
      }
    }
    throw new ExpressionTimeout();
  }

  async spendAsync<Result>(work: (ms: number) => Promise<Result>): Promise<Result> {
    for (const ms of this.#attempts()) {
      try {
        return await work(ms);
      } catch (error) {
        if (!(error instanceof ExpressionTimeout)) throw error;
      }
    }
    throw new ExpressionTimeout();
  }

  /** Gives the time on the clock for each attempt. Only the last attempt is charged. */
  *#attempts(): Generator<number> {
    const used = this.#cpuMs ?? (() => performance.now());
    let ms = this.#leftMs * MARGIN;
    for (let attempt = 1; ms > 0; attempt++) {
      const before = used();
      let isLast = true;
      try {
        yield Math.ceil(ms);
        const hadMs = used() - before;
        isLast = !this.#cpuMs || hadMs >= this.#leftMs || attempt === MAX_ATTEMPTS;
        if (isLast) return;
        ms = Math.min(LONGEST_ATTEMPT_MS, (MARGIN * ms * this.#leftMs) / Math.max(hadMs, 1));
      } finally {
        if (isLast) this.#leftMs -= used() - before;
      }
    }
  }
}
