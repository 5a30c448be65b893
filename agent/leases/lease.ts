import type { Clock } from '../system/clock';

export const LEASE_MS = 8000;
/** No work begins this near the end of its lease, since agents' clocks differ. */
const MARGIN_MS = 1000;

/** A row that one agent at a time may work on. */
export interface Item {
  readonly id: string;
  readonly fn_id: string;
  /** Grows each time that the row is taken. The store refuses a write that brings an older one. */
  fence?: number;
}

/** A claim moves a row's due time to the end of its lease, so the row falls due again if its holder dies. */
export class Lease<I extends Item> {
  readonly item: I;
  #endsAt: number;
  readonly #clock: Clock;
  readonly #stopping: AbortSignal;

  constructor(item: I, endsAt: number, clock: Clock, stopping: AbortSignal) {
    this.item = item;
    this.#endsAt = endsAt;
    this.#clock = clock;
    this.#stopping = stopping;
  }

  /** Whether another agent may have the item by now, or this one is stopping. */
  get isLost(): boolean {
    return this.#stopping.aborted || this.#clock.now() > this.#endsAt - MARGIN_MS;
  }

  extend(endsAt: number, fence = this.item.fence): void {
    this.#endsAt = endsAt;
    this.item.fence = fence;
  }
}

/** One sort of work in the store, as the scheduler sees it. */
export interface Work<I extends Item> {
  /** In the plural, for the log. */
  readonly name: string;
  readonly pollMs: number;
  /** How many items may be performed at once, in all and for each function. */
  readonly concurrency?: { total: number; each: number };
  /** An item that is wanted while it is being performed is performed again afterwards. */
  readonly isRepeatable?: boolean;
  /** The functions that have items, each with the time at which its first falls due. */
  findDue(): Promise<{ fn_id: string; due_at: number }[]>;
  /** How many of a function's items to claim now. */
  room(fnId: string): number;
  claim(fnId: string, count: number, now: number, leaseMs: number): Promise<I[]>;
  /** Extends the leases that this agent still holds, and gives their ids. */
  renew?(items: I[], until: number): Promise<Set<string>>;
  /** Gives up the leases that this agent held before a crash. */
  releaseAll(): Promise<void>;
  /** Gives the time at which the item is next due, if it has been put back. */
  perform(lease: Lease<I>): Promise<number | void>;
}
