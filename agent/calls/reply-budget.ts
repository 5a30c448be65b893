import { type Allowance, HotfnError, LIMITS } from '../../common';
import { Budget } from './budget';

/** Bounds the memory of replies that must be whole before they can be passed on. */
export class ReplyBudget extends Budget {
  constructor() {
    super(LIMITS.heldRepliesBytes);
  }
}

/** One call's part of the budget. */
export class ReplyAllowance implements Allowance {
  #size = 0;
  #taken = 0;
  readonly #budget: ReplyBudget;
  readonly #fnId: string;

  constructor(budget: ReplyBudget, fnId: string) {
    this.#budget = budget;
    this.#fnId = fnId;
  }

  hold(bytes: number): void {
    if ((this.#size += bytes) <= LIMITS.smallBodyBytes) return;
    if (!this.#budget.take(this.#fnId, bytes)) {
      throw new HotfnError(
        'unavailable',
        'the function ran, but too many large replies are in memory',
        { replyLost: true },
      );
    }
    this.#taken += bytes;
  }

  /** What is held after this is not counted, so nothing can be taken and never given back. */
  release(): void {
    if (this.#taken > 0) this.#budget.give(this.#fnId, this.#taken);
    this.#size = -Infinity;
    this.#taken = 0;
  }
}
