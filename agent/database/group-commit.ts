const BATCH = 500;
/** A commit of this many shows that more are on their way. */
export const BUSY_BATCH = 3;

/** Commits items together: all that arrive during one commit share the next, and its sync to disk. */
export class GroupCommit<Item> {
  readonly #commit: (items: Item[]) => Promise<void>;
  readonly #waiting: { item: Item; settle: (outcome: Promise<void>) => void }[] = [];
  readonly #gather: (() => Promise<void>) | undefined;
  #running = false;
  #gathering: Promise<void> | undefined;

  /** `gather` is a pause in which further items can arrive. While it is busy, one comes between commits. */
  constructor(commit: (items: Item[]) => Promise<void>, gather?: () => Promise<void>) {
    this.#gather = gather;
    this.#commit = commit;
  }

  /** An item that `mayWait` begins a commit only after a pause, but joins any that begins sooner. */
  add(item: Item, mayWait = false): Promise<void> {
    return new Promise((settle) => {
      this.#waiting.push({ item, settle });
      if (!mayWait || !this.#gather) return this.#begin();
      this.#gathering ??= this.#gather().then(() => {
        this.#gathering = undefined;
        this.#begin();
      });
    });
  }

  #begin(): void {
    if (this.#running) return;
    this.#running = true;
    // After the other requests that this turn of the event loop has read.
    setImmediate(() => void this.#run());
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
