import { messageOf } from '../../common';
import type { Driver } from '../drivers/driver';

const FRESH_MS = 1000;
/** Two looks this close together are a load balancer's, which will look again. */
const WATCHED_MS = 2500;

/** Whether the agent should be sent calls. The database has no say: hot calls go on without it. */
export class Readiness {
  draining = false;
  readonly #driver: Driver;
  #problem: Promise<string | undefined> | undefined;
  #checkedAt = 0;
  #readyAt = [0, 0];

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  /** Whether something is polling, and so can be told of a drain before calls are refused. */
  get isWatched(): boolean {
    return Date.now() - (this.#readyAt[0] ?? 0) < 2 * WATCHED_MS;
  }

  /** Why it is not ready, if it is not. A busy engine delays only the first answer. */
  async problem(): Promise<string | undefined> {
    if (this.draining) return 'the agent is shutting down';
    if (Date.now() - this.#checkedAt > FRESH_MS) {
      this.#checkedAt = Infinity;
      const check = this.#driver.describe().then(() => undefined, messageOf);
      this.#problem ??= check;
      void check.then(() => ([this.#problem, this.#checkedAt] = [check, Date.now()]));
    }
    const problem = await this.#problem;
    if (!problem) this.#readyAt = [this.#readyAt[1] ?? 0, Date.now()];
    return problem;
  }
}
