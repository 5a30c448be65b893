const BATCH = 500;
/** A commit of this many shows that more are on their way. */
export const BUSY_BATCH = 3;

/** Commits items together: all that arrive during one commit share the next, and its sync to disk. */
export class GroupCommit<Item> {
  readonly #commit: (items: Item[]) => Promise<void>;
  readonly #waiting: { item: Item; settle: (outcome: Promise<void>) => void }[] = [];
  #running = false;
  readonly #gather: (() => Promise<void>) | undefined;

  /** While it is busy, it waits for `gather` between commits, so that each has more items. */
  constructor(commit: (items: Item[]) => Promise<void>, gather?: () => Promise<void>) {
    this.#gather = gather;
    this.#commit = commit;
  }

  add(item: Item): Promise<void> {
    return new Promise((settle) => {
      this.#waiting.push({ item, settle });
      if (this.#running) return;
      this.#running = true;
      // After the other requests that this turn of the event loop has read.
      setImmediate(() => void this.#run());
    });
  }

  async #run(): Promise<void> {
    while (this.#waiting.length > 0) {
      const batch = this.#waiting.splice(0, BATCH);
      const outcome = this.#commit(batch.map(({ item }) => item));
      for (const { settle } of batch) settle(outcome);
      await outcome.catch(() => {});
      const isWorthWaiting = batch.length >= BUSY_BATCH && this.#waiting.length < BATCH;
      if (isWorthWaiting) await this.#gather?.();
    }
    this.#running = false;
  }
}
