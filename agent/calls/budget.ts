import { fairShare } from '../../common';

/** An amount of memory that functions share, so that none can lock the others out. */
export class Budget {
  readonly #limit: number;
  readonly #byFn = new Map<string, number>();
  #total = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  /** Returns false, having taken nothing, if the function would have more than its share. */
  take(fnId: string, bytes: number): boolean {
    const own = this.#byFn.get(fnId) ?? 0;
    if (own + bytes > fairShare(this.#limit, this.#total, own)) return false;
    this.#byFn.set(fnId, own + bytes);
    this.#total += bytes;
    return true;
  }

  give(fnId: string, bytes: number): void {
    const own = (this.#byFn.get(fnId) ?? 0) - bytes;
    if (own > 0) this.#byFn.set(fnId, own);
    else this.#byFn.delete(fnId);
    this.#total -= bytes;
  }
}
