import type { Logger } from 'winston';
import { messageOf } from '../../common';
import { BUSY_BATCH } from '../database/group-commit';
import { type Clock, repeat, sleep } from '../system/clock';
import { type Item, Lease, LEASE_MS, type Work } from './lease';

const RENEW_MS = 2000;
const TICK_MS = 100;
/** A busy function waits this long between claims, whose cost is mostly fixed. */
export const GATHER_MS = 15;
/** Past this many, an offer is not remembered. It is due in the store, where a later poll finds it. */
const MOST_READY = 10_000;

/** One function's share of the work. */
interface Lane<I extends Item> {
  /** When the store next has an item for it, as far as this agent knows. */
  dueAt: number;
  isClaiming: boolean;
  readonly ready: Map<string, Lease<I>>;
  active: number;
}

/** Leave to store up to `room` items with a lease that ends at `until`. */
export interface Arrival<I> {
  room: number;
  until: number;
  /** Takes those that were stored so, which is none after a failure. */
  settle(items: I[]): void;
}

/**
 * Claims due work from the store, keeps its leases alive, and has it performed: each item by one agent
 * at a time, and functions in rotation. All that it knows is also in the store, so what it forgets is
 * only late. The queue's calls and the turns of workflows both run on it.
 */
export class Scheduler<I extends Item> {
  readonly #work: Work<I>;
  readonly #parts: { clock: Clock; log: Logger };
  readonly #lanes = new Map<string, Lane<I>>();
  /** The lanes that have items ready. The first is the next to be served. */
  readonly #rotation = new Set<Lane<I>>();
  readonly #active = new Map<string, Lease<I>>();
  /** Items that were wanted again while they were being performed. */
  readonly #wantedAgain = new Set<string>();
  readonly #timers = new Map<string, () => void>();
  readonly #tasks = new Set<Promise<void>>();
  readonly #stopping = new AbortController();
  readonly #stopped = new AbortController();
  #dispatching: NodeJS.Immediate | undefined;
  #readyCount = 0;
  #isFailing = false;

  constructor(work: Work<I>, parts: { clock: Clock; log: Logger }) {
    this.#work = work;
    this.#parts = parts;
  }

  get isIdle(): boolean {
    return this.#tasks.size === 0;
  }

  get isStopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  async start(): Promise<void> {
    const work = this.#work;
    const options = { ...this.#parts, signal: this.#stopped.signal };
    // If this fails, as on a full disk, the leases still run out.
    await work.releaseAll().catch(() => {});
    void repeat(`read ${work.name}`, work.pollMs, options, async () => {
      for (const { fn_id, due_at } of await work.findDue()) this.wake(fn_id, due_at);
    });
    void repeat('renew leases', RENEW_MS, options, () => this.#renew());
    void repeat(`run ${work.name}`, TICK_MS, options, () => this.#tick());
  }

  /** Performs an item that has been claimed outside the usual order. */
  take(item: I, until: number): void {
    this.#admit(item, until);
    this.#dispatch();
  }

  /** Claims a function's items if any are due. `dueAt` is when one that has just been stored is. */
  wake(fnId: string, dueAt = Infinity): void {
    const lane = this.#lane(fnId);
    lane.dueAt = Math.min(lane.dueAt, dueAt);
    if (!this.#mayClaim(lane)) return;
    const room = lane.dueAt <= this.#parts.clock.now() ? this.#work.room(fnId) : 0;
    if (room > 0) this.#track(this.#claim(fnId, lane, room));
  }

  /**
   * Lets new items of a function be stored as claimed already, which saves each a commit. Gives nothing
   * if others are due before them, or there is no room. Otherwise `settle` must be called.
   */
  claimOnArrival(fnId: string): Arrival<I> | undefined {
    const lane = this.#lane(fnId);
    const now = this.#parts.clock.now();
    if (!this.#mayClaim(lane) || lane.dueAt <= now) return undefined;
    const room = this.#work.room(fnId);
    if (room <= 0) return undefined;
    lane.isClaiming = true;
    const until = now + LEASE_MS;
    let settle: Arrival<I>['settle'] = () => {};
    const stored = new Promise<I[]>((resolve) => (settle = resolve));
    this.#track(
      stored.then((items) => {
        for (const item of items) this.#admit(item, until);
        this.#dispatch();
        lane.isClaiming = false;
        this.wake(fnId);
      }),
    );
    return { room, until, settle };
  }

  /** Takes an item with no claim, after `delayMs`. This agent must have stored it with a head start. */
  offer(item: I, delayMs = 0): void {
    if (this.isStopping || this.#readyCount >= MOST_READY) return;
    if (delayMs > 0) {
      this.#cancelTimer(item.id);
      this.#timers.set(
        item.id,
        this.#parts.clock.after(delayMs, () => this.offer(item)),
      );
      return;
    }
    this.#admit(item, Infinity);
    // After the other offers of the same commit, which would each ask for a further turn.
    this.#dispatching ??= setImmediate(() => {
      this.#dispatching = undefined;
      this.#dispatch();
    });
  }

  /** Claims no more, marks every lease as lost, and resolves when the work in hand has ended. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
    for (const id of this.#timers.keys()) this.#cancelTimer(id);
    this.#stopped.abort();
  }

  #lane(fnId: string): Lane<I> {
    let lane = this.#lanes.get(fnId);
    if (!lane) {
      lane = { dueAt: Infinity, isClaiming: false, ready: new Map(), active: 0 };
      this.#lanes.set(fnId, lane);
    }
    return lane;
  }

  #mayClaim(lane: Lane<I>): boolean {
    return !this.isStopping && !lane.isClaiming && lane.ready.size === 0;
  }

  #tick(): void {
    for (const [fnId, { dueAt, isClaiming, ready, active }] of this.#lanes) {
      if (dueAt === Infinity && !isClaiming && ready.size + active === 0) this.#lanes.delete(fnId);
      else this.wake(fnId);
    }
  }

  async #claim(fnId: string, lane: Lane<I>, count: number): Promise<void> {
    const { clock } = this.#parts;
    lane.isClaiming = true;
    // An item that is stored meanwhile lowers this again. After a failure, the poll does.
    lane.dueAt = Infinity;
    try {
      const now = clock.now();
      const items = await this.#work.claim(fnId, count, now, LEASE_MS);
      if (items.length >= count) lane.dueAt = 0;
      for (const item of items) this.#admit(item, now + LEASE_MS);
      this.#dispatch();
      if (items.length >= BUSY_BATCH) await sleep(clock, GATHER_MS);
    } catch {
      // The poll, which logs that the database is unavailable, brings these items up again.
    }
    lane.isClaiming = false;
    this.wake(fnId);
  }

  #admit(item: I, endsAt: number): void {
    const lane = this.#lane(item.fn_id);
    const active = this.#active.get(item.id);
    this.#cancelTimer(item.id);
    if (active && this.#work.isRepeatable) this.#wantedAgain.add(item.id);
    // Our own lease ran out while the database was unavailable, and we have claimed the item again.
    else if (active) active.extend(endsAt, item.fence);
    else {
      if (!lane.ready.has(item.id)) this.#readyCount++;
      lane.ready.set(item.id, new Lease(item, endsAt, this.#parts.clock, this.#stopping.signal));
      this.#rotation.add(lane);
    }
  }

  #dispatch(): void {
    const { total, each } = this.#work.concurrency ?? { total: Infinity, each: Infinity };
    // A lane that is served goes to the back, where this loop meets it again.
    for (const lane of this.#rotation) {
      const [lease] = lane.ready.values();
      if (this.#active.size >= total) return;
      if (!lease || lane.active >= each) continue;
      lane.ready.delete(lease.item.id);
      this.#readyCount--;
      this.#rotation.delete(lane);
      if (lane.ready.size > 0) this.#rotation.add(lane);
      this.#track(this.#perform(lane, lease));
    }
  }

  async #perform(lane: Lane<I>, lease: Lease<I>): Promise<void> {
    const { item } = lease;
    lane.active++;
    this.#active.set(item.id, lease);
    let dueAt: number | void = undefined;
    try {
      dueAt = await this.#work.perform(lease);
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing)
        this.#parts.log.warn(`${this.#work.name} have to wait: ${messageOf(error)}`);
      this.#isFailing = true;
    }
    lane.active--;
    this.#active.delete(item.id);
    if (this.#wantedAgain.delete(item.id)) this.offer(item);
    this.#dispatch();
    this.wake(item.fn_id, dueAt ?? Infinity);
  }

  async #renew(): Promise<void> {
    const leases = [...this.#active.values()];
    const until = this.#parts.clock.now() + LEASE_MS;
    const held = leases.map(({ item }) => ({ ...item }));
    const renewed = await this.#work.renew?.(held, until);
    if (!renewed) return;
    leases.forEach((lease, at) => {
      // One that was claimed again meanwhile has a new fence, and a new lease already.
      if (lease.item.fence === held[at]?.fence)
        lease.extend(renewed.has(lease.item.id) ? until : 0);
    });
  }

  #cancelTimer(id: string): void {
    this.#timers.get(id)?.();
    this.#timers.delete(id);
  }

  #track(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }
}
