import type { Logger } from 'winston';
import { LIMITS, messageOf } from '../../common';

const INTERVAL_MS = 200;
const RETRY_MS = 1000;
const BATCH = 1000;

/**
 * Writes items in batches, so that whoever adds one never waits for the database. While that is
 * unavailable they are kept, up to a bound past which the newest are dropped and counted.
 */
export class WriteBehind<Item> {
  dropped = 0;
  readonly #what: string;
  readonly #write: (items: Item[]) => Promise<void>;
  readonly #log: Logger;
  readonly #intervalMs: number;
  readonly #items: Item[] = [];
  readonly #sizes: number[] = [];
  #bytes = 0;
  #timer: NodeJS.Timeout | undefined;
  #turn: Promise<void> = Promise.resolve();
  #failing = false;

  constructor(
    what: string,
    write: (items: Item[]) => Promise<void>,
    log: Logger,
    intervalMs = INTERVAL_MS,
  ) {
    this.#intervalMs = intervalMs;
    this.#what = what;
    this.#write = write;
    this.#log = log;
  }

  /** Says whether there was room for it. */
  add(item: Item, bytes: number): boolean {
    if (!this.#reserve(bytes, this.#items.length >= LIMITS.unwrittenRecords)) return false;
    this.#items.push(item);
    this.#sizes.push(bytes);
    this.#schedule(this.#intervalMs);
    return true;
  }

  /** Accounts for the growth of an item that has yet to be written. Says whether there was room. */
  grow(bytes: number): boolean {
    if (!this.#reserve(bytes, false)) return false;
    // The bytes are given back with the newest item, which is written last.
    this.#sizes[this.#sizes.length - 1]! += bytes;
    return true;
  }

  #reserve(bytes: number, isFull: boolean): boolean {
    const hasRoom = !isFull && this.#bytes + bytes <= LIMITS.unwrittenBytes;
    if (hasRoom) this.#bytes += bytes;
    else this.dropped++;
    return hasRoom;
  }

  /** Resolves once all that was added before now has been written, or has failed to be. */
  flush(): Promise<void> {
    return (this.#turn = this.#turn.then(() => this.#writeAll()));
  }

  #schedule(ms: number): void {
    this.#timer ??= setTimeout(() => {
      void this.flush().then(() => {
        this.#timer = undefined;
        if (this.#items.length > 0) this.#schedule(this.#failing ? RETRY_MS : this.#intervalMs);
      });
    }, ms).unref();
  }

  async #writeAll(): Promise<void> {
    try {
      for (let left = this.#items.length; left > 0; left -= BATCH) {
        const count = Math.min(left, BATCH);
        await this.#write(this.#items.slice(0, count));
        this.#items.splice(0, count);
        for (const size of this.#sizes.splice(0, count)) this.#bytes -= size;
        this.#failing = false;
      }
    } catch (error) {
      if (!this.#failing) this.#log.warn(`${this.#what} wait in memory: ${messageOf(error)}`);
      this.#failing = true;
    }
  }
}
