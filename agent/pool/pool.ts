import { HotfnError } from '../../common';
import type { Capacity } from './capacity';
import { Group, type Replica, type Slot } from './group';
import { type PoolOptions, Scaler } from './scaler';
import { TICK_MS, WaitQueue } from './wait-queue';

import type { Instance, SlotRequest, SpareKind, Workload } from './workload';

/** A nested call is refused once it has waited this long, if nothing can come free for it. */
const DEADLOCK_MS = 2000;

/**
 * How its holder left a container: fit for another call, unfit, dead by the function's own fault,
 * or untouched, which tells nothing of how long calls take.
 */
export type ReleaseReason = 'reuse' | 'retire' | 'crashed' | 'unused';

/**
 * Hands out slots in containers, up to a workload's concurrency in each.
 *
 * A group never has both an empty container and a waiting call, and whoever is given a slot must
 * release it exactly once.
 */
export class Pool<I extends Instance> {
  readonly capacity: Capacity<I>;
  readonly #groups = new Map<string, Group<I>>();
  readonly #waitQueue: WaitQueue<I>;
  readonly #scaler: Scaler<I>;
  #refusal: HotfnError | undefined;

  constructor(options: PoolOptions) {
    this.#waitQueue = new WaitQueue(options.cores, (group, now) => {
      for (const replica of [...group.ready]) this.#offer(replica, now);
      this.#scaler.scale(group, now);
      this.#breakDeadlock(group, now);
    });
    this.#scaler = new Scaler(options, this.#groups, {
      waiting: this.#waitQueue.groups,
      offer: (replica, now, isCold) => this.#offer(replica, now, isCold),
    });
    this.capacity = this.#scaler.capacity;
  }

  get groups(): Iterable<Readonly<Group<I>>> {
    return this.#groups.values();
  }

  /** A slot in a hot container, if there is one now. */
  take(workload: Workload<I>, exclusive = false): Slot<I> | undefined {
    const group = this.#refusal ? undefined : this.#groups.get(workload.key);
    const replica = exclusive
      ? group?.idle.find(({ instance }) => !instance.isAiling)
      : group?.pick();
    return replica?.group.occupy(replica, performance.now(), false, exclusive);
  }

  acquire(workload: Workload<I>, request: SlotRequest<I>): Promise<Slot<I>> {
    return new Promise((resolve, reject) => {
      const slot = this.take(workload, request.exclusive);
      if (slot) return resolve(slot);
      this.#checkPossible(workload);
      const group = this.#group(workload);
      const now = performance.now();
      this.#waitQueue.enter(group, { request, since: now, resolve, reject });
      if (group.live === 0 || group.waiting === 1 || request.start) this.#scaler.scale(group, now);
    });
  }

  release(slot: Slot<I>, reason: ReleaseReason): void {
    const { replica } = slot;
    const { group, slots } = replica;
    const now = performance.now();
    if (slots[0] === slot) slots.shift();
    else slots.splice(slots.indexOf(slot), 1);
    group.calls--;
    replica.since = now;
    if (reason === 'crashed') group.recordCrash(replica, now);
    if (reason === 'reuse') {
      group.resetBackoff();
      group.observe(now - slot.since);
    }
    const isFit = (reason === 'reuse' || reason === 'unused') && replica.state === 'ready';
    if (isFit && !this.capacity.shouldPreempt(replica, now)) return this.#offer(replica, now);
    this.#scaler.retire(replica);
    this.#scaler.scale(group, now);
  }

  /**
   * Takes in a container that runs already, whether or not there is room. Gives a slot for each of the
   * `calls` that it has, or none if `find` fails. With `exclusive`, it takes no others meanwhile.
   */
  async adopt(
    workload: Workload<I>,
    find: () => Promise<I>,
    calls = 0,
    exclusive = false,
  ): Promise<Slot<I>[]> {
    const group = this.#group(workload);
    const slots: Slot<I>[] = [];
    await this.#scaler.adopt(group, find, (replica) => {
      while (slots.length < calls)
        slots.push(group.occupy(replica, performance.now(), false, exclusive));
    });
    return slots;
  }

  /** Hands an idle spare over for good: the caller now accounts for it and stops it. */
  claim<S extends Instance>({ key }: SpareKind<S>): S | undefined {
    const replica = this.#groups.get(key)?.idle[0];
    if (!replica) return undefined;
    const { group, instance } = replica;
    group.unlist(replica, 'stopping');
    group.warm = Math.min(group.warm, group.size);
    group.resetBackoff();
    this.capacity.markStopping(group.workload.memory);
    this.capacity.free(group.workload.memory);
    return instance as Instance as S;
  }

  /** Keeps `count` spares. They are counted as containers are, but no call is ever given one. */
  keepSpares(kind: SpareKind, count: number): void {
    const { key, idleMb: memory } = kind;
    const start = (): Promise<I> => kind.start() as Promise<I>;
    const limits = { memory, idleMs: 0, maxInstances: Infinity };
    this.keepWarm({ key, owner: key, ...limits, spare: true, start }, count);
  }

  /** Keeps `count` containers even when idle, and takes on the workload's current limits. */
  keepWarm(workload: Workload<I>, count: number): void {
    const group = this.#group(workload);
    group.warm = this.#scaler.isClosed ? 0 : count;
    group.draining = false;
    this.#scaler.scale(group, performance.now());
  }

  /** Stops a workload's containers as they come free. The calls that it has are still served. */
  drain(key: string): void {
    const group = this.#groups.get(key);
    if (!group) return;
    group.draining = true;
    group.warm = 0;
    for (const replica of group.idle) this.#scaler.retire(replica);
    for (const { instance } of group.ready) instance.drain?.();
  }

  /** Refuses waiting and later calls with `refusal`, and resolves when every container has been released and stopped. */
  async close(refusal = new HotfnError('draining', 'the agent is shutting down')): Promise<void> {
    this.#refusal = refusal;
    this.#scaler.close();
    for (const [key, group] of this.#groups) {
      group.dismiss(() => refusal);
      this.drain(key);
    }
    while (this.capacity.containers > 0) await new Promise((done) => setTimeout(done, TICK_MS));
  }

  #group(workload: Workload<I>): Group<I> {
    let group = this.#groups.get(workload.key);
    if (!group) this.#groups.set(workload.key, (group = new Group(workload)));
    group.workload = workload;
    return group;
  }

  #checkPossible(workload: Workload<I>): void {
    if (this.#refusal) throw this.#refusal;
    const { totalMb } = this.capacity;
    if (workload.memory > totalMb) {
      const message = `the function needs ${workload.memory} MB, and this agent has ${totalMb} MB`;
      throw new HotfnError('start_failed', message, { agentSpecific: true });
    }
  }

  /** Gives a ready container's free slots to the calls that wait. */
  #offer(replica: Replica<I>, now: number, cold = false): void {
    const { group, slots } = replica;
    if (group.live > group.workload.maxInstances) return this.#scaler.retire(replica);
    const wasEmpty = slots.length === 0;
    for (let waiter; (waiter = this.#waitQueue.next(replica, wasEmpty));) {
      waiter.resolve(group.occupy(replica, now, cold, waiter.request.exclusive));
    }
    if (slots.length === 0 && (group.draining || this.#scaler.isClosed))
      this.#scaler.retire(replica);
  }

  #breakDeadlock(group: Group<I>, now: number): void {
    let isDeadlocked: boolean | undefined;
    group.dismiss(({ request, since }) => {
      if (!request.nested || now - since < DEADLOCK_MS) return undefined;
      if (!(isDeadlocked ??= this.capacity.isDeadlocked(group))) return undefined;
      const message =
        'no room to run the function: the calls that wait for it hold all the containers or memory that it could have';
      return new HotfnError('busy', message);
    });
  }
}
