import { HotfnError, LIMITS } from '../../common';
import { Capacity } from './capacity';
import { CpuLoad, SAMPLE_MS } from './cpu-load';
import { Group, type Replica, type Slot } from './group';
import { startsWanted } from './scaling';
import { TICK_MS, WaitQueue } from './wait-queue';

import type { Instance, SlotRequest, SpareKind, Workload } from './workload';

const SWEEP_MS = 250;
/** A nested call is refused once it has waited this long, if nothing can come free for it. */
const DEADLOCK_MS = 2000;

export interface PoolOptions {
  memoryMb: number;
  maxContainers: number;
  cores: number;
  /** Whether the machine's processors are all in use. */
  isSaturated: () => boolean;
}

/**
 * How its holder left a container: fit for another call, unfit, dead by the function's own fault,
 * or untouched, which tells nothing of how long calls take.
 */
export type ReleaseReason = 'reuse' | 'retire' | 'crashed' | 'unused';

/**
 * Hands out slots in containers, up to a workload's concurrency in each.
 *
 * A container is ready, may then retire, and ends by stopping. It holds its share of the capacity
 * from before its start until after its stop. A group never has both an empty container and a
 * waiting call, and whoever is given a slot must release it exactly once.
 */
export class Pool<I extends Instance> {
  readonly capacity: Capacity<I>;
  readonly #cores: number;
  readonly #isSaturated: () => boolean;
  readonly #groups = new Map<string, Group<I>>();
  readonly #waitQueue: WaitQueue<I>;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #sampler: NodeJS.Timeout;
  #closed = false;

  constructor({ memoryMb, maxContainers, cores, isSaturated }: PoolOptions) {
    this.capacity = new Capacity(memoryMb, maxContainers, this.#groups);
    this.#cores = cores;
    this.#isSaturated = isSaturated;
    this.#waitQueue = new WaitQueue(cores, (group, now) => {
      for (const replica of [...group.ready]) this.#offer(replica, now);
      this.#scale(group, now);
      this.#breakDeadlock(group, now);
    });
    const load = new CpuLoad<I>(cores);
    this.#sampler = setInterval(() => {
      for (const group of this.#groups.values()) void load.sample(group);
    }, SAMPLE_MS).unref();
  }

  get groups(): Iterable<Readonly<Group<I>>> {
    return this.#groups.values();
  }

  /** A slot in a hot container, if there is one now. */
  take(workload: Workload<I>, exclusive = false): Slot<I> | undefined {
    const group = this.#groups.get(workload.key);
    const replica = exclusive ? group?.idle[0] : group?.pick();
    return replica && this.#occupy(replica, performance.now(), false, exclusive);
  }

  acquire(workload: Workload<I>, request: SlotRequest<I>): Promise<Slot<I>> {
    return new Promise((resolve, reject) => {
      const slot = this.take(workload, request.exclusive);
      if (slot) return resolve(slot);
      this.#checkPossible(workload);
      const group = this.#group(workload);
      const now = performance.now();
      this.#waitQueue.enter(group, { request, since: now, resolve, reject });
      if (group.live === 0 || group.waiting === 1 || request.start) this.#scale(group, now);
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
    if (reason === 'crashed') this.#recordCrash(replica, now);
    if (reason === 'reuse') {
      group.resetBackoff();
      group.observe(now - slot.since);
    }
    const isFit = (reason === 'reuse' || reason === 'unused') && replica.state === 'ready';
    if (isFit && !this.capacity.shouldPreempt(replica, now)) return this.#offer(replica, now);
    this.#retire(replica);
    this.#scale(group, now);
  }

  /** Hands an idle spare over for good: the caller now accounts for it and stops it. */
  claim<S extends Instance>({ key }: SpareKind<S>): S | undefined {
    const replica = this.#groups.get(key)?.idle[0];
    if (!replica) return undefined;
    const { group, instance } = replica;
    this.#unlist(replica, 'stopping');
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
    group.warm = this.#closed ? 0 : count;
    group.draining = false;
    this.#scale(group, performance.now());
  }

  /** Stops a workload's containers as they come free. The calls that it has are still served. */
  drain(key: string): void {
    const group = this.#groups.get(key);
    if (!group) return;
    group.draining = true;
    group.warm = 0;
    for (const replica of group.idle) this.#retire(replica);
    for (const { instance } of group.ready) instance.drain?.();
  }

  /** Refuses waiting calls, and resolves when every container has been released and stopped. */
  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweeper);
    clearInterval(this.#sampler);
    for (const [key, group] of this.#groups) {
      group.dismiss(() => new HotfnError('draining', 'the agent is shutting down'));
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
    if (this.#closed) throw new HotfnError('draining', 'the agent is shutting down');
    const { totalMb } = this.capacity;
    if (workload.memory > totalMb) {
      const message = `the function needs ${workload.memory} MB, and this agent has ${totalMb} MB`;
      throw new HotfnError('start_failed', message, { agentSpecific: true });
    }
  }

  #occupy(replica: Replica<I>, now: number, cold: boolean, exclusive = false): Slot<I> {
    const { instance, group } = replica;
    const slot = { instance, replica, since: now, cold, exclusive, awaiting: 0 };
    replica.slots.push(slot);
    group.dispatchedAt = now;
    group.peakCalls = Math.max(group.peakCalls, ++group.calls);
    return slot;
  }

  /** Gives a ready container's free slots to the calls that wait. */
  #offer(replica: Replica<I>, now: number, cold = false): void {
    const { group, slots } = replica;
    if (group.live > group.workload.maxInstances) return this.#retire(replica);
    const wasEmpty = slots.length === 0;
    for (let waiter; (waiter = this.#waitQueue.next(replica, wasEmpty));) {
      waiter.resolve(this.#occupy(replica, now, cold, waiter.request.exclusive));
    }
    if (slots.length === 0 && (group.draining || this.#closed)) this.#retire(replica);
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

  #scale(group: Group<I>, now: number): void {
    const room = Math.min(
      this.capacity.ceiling(group) - group.size,
      // A start that is likely to fail is tried alone.
      (group.failures > 0 ? 1 : 2 * this.#cores) - group.starting,
    );
    const allowed = this.#closed || now < group.noStartBefore ? 0 : room;
    const standing = Math.max(group.warm, group.spread > 1 && !group.draining ? group.spread : 0);
    let wanted = Math.min(allowed, Math.max(standing - group.size, this.#demanded(group, now)));
    while (wanted > 0 && this.capacity.reserve(group, now)) {
      void this.#start(group);
      wanted--;
    }
    if (wanted <= 0 || group.waiting === 0) this.capacity.clearStarved(group);
    else this.capacity.markStarved(group, now);
    if (wanted > 0) for (const victim of this.capacity.victims(group, now)) this.#retire(victim);
  }

  #demanded(group: Group<I>, now: number): number {
    if (group.waiting === 0 || group.singleUse) return group.waiting;
    const saturated = group.live > 0 && this.#isSaturated();
    return startsWanted({ ...group.demand(now), saturated, cores: this.#cores });
  }

  async #start(group: Group<I>): Promise<void> {
    const { workload } = group;
    const owner = group.singleUse ? group.dequeue() : undefined;
    const began = performance.now();
    group.starting++;
    let instance: I;
    try {
      instance = await (owner?.request.start?.() ?? workload.start());
    } catch (error) {
      group.starting--;
      this.capacity.markStopping(workload.memory);
      this.#free(workload.memory);
      group.recordFailure(performance.now());
      if (owner) owner.reject(error);
      else if (group.size === 0) group.dismiss(() => error);
      return;
    }
    const now = performance.now();
    group.starting--;
    // The least, because a start that queued behind others says little of what one costs.
    group.coldStartMs = Math.max(TICK_MS, Math.min(group.coldStartMs ?? Infinity, now - began));
    const replica: Replica<I> = {
      instance,
      group,
      startBegan: began,
      state: 'ready',
      slots: [],
      since: now,
      crashed: false,
    };
    group.ready.push(replica);
    void instance.ended.then(() => {
      if (replica.state !== 'ready') return;
      if (replica.slots.length === 0) this.#recordCrash(replica, performance.now());
      this.#retire(replica);
    });
    if (owner) {
      // A container for one call is never reused, so its start is all the proof there will be.
      group.resetBackoff();
      owner.resolve(this.#occupy(replica, now, true));
    } else this.#offer(replica, now, true);
    if (group.draining) instance.drain?.();
    this.#scale(group, now);
  }

  /** A crash counts once, however many calls it failed. */
  #recordCrash(replica: Replica<I>, now: number): void {
    if (!replica.crashed) replica.group.recordFailure(now);
    replica.crashed = true;
  }

  #unlist(replica: Replica<I>, state: 'retiring' | 'stopping'): void {
    const { ready, retiring } = replica.group;
    if (replica.state === 'ready') ready.splice(ready.indexOf(replica), 1);
    if (state === 'retiring') retiring.add(replica);
    else retiring.delete(replica);
    replica.state = state;
  }

  /** Gives a container no more calls, and stops it if it has none. */
  #retire(replica: Replica<I>): void {
    const { group, instance } = replica;
    const { memory } = group.workload;
    if (replica.slots.length > 0) {
      if (replica.state === 'ready') instance.drain?.();
      return this.#unlist(replica, 'retiring');
    }
    this.#unlist(replica, 'stopping');
    group.stopping++;
    this.capacity.markStopping(memory);
    void instance.stop().then(() => {
      group.stopping--;
      this.#free(memory);
    });
  }

  #free(memory: number): void {
    this.capacity.free(memory);
    // After the caller has finished its own accounts.
    queueMicrotask(() =>
      this.#waitQueue.groups.forEach((group) => this.#scale(group, performance.now())),
    );
  }

  #sweep(): void {
    const now = performance.now();
    for (const [key, group] of this.#groups) {
      for (const replica of group.idle) {
        const isUnused = now - replica.since >= group.workload.idleMs;
        if (isUnused && group.live > group.warm) this.#retire(replica);
      }
      if (group.size < group.warm || group.spread > 1) this.#scale(group, now);
      const containers = group.size + group.retiring.size + group.stopping;
      const isEmpty = containers + group.waiting + group.warm === 0;
      // An empty group is kept while it remembers a crash loop.
      const rememberMs = group.failures > 0 ? LIMITS.waitMs : 0;
      if (isEmpty && now > group.noStartBefore + rememberMs) {
        this.#groups.delete(key);
      }
    }
  }
}
