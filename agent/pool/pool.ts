import { HotfnError, LIMITS } from '../../common';
import { Capacity } from './capacity';
import { Group, type Instance, type Slot, type SlotRequest, type Workload } from './group';
import { startsWanted } from './scaling';
import { TICK_MS, WaitQueue } from './wait-queue';

const SWEEP_MS = 250;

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
 * Hands out containers, one call to each at a time.
 *
 * A slot is born busy or idle, moves between the two, and ends by stopping. It holds its share of
 * the capacity from before its start until after its stop. A group never has both an idle slot and
 * a waiting call, and whoever is given a slot must release it exactly once.
 */
export class Pool<I extends Instance> {
  readonly capacity: Capacity<I>;
  readonly #cores: number;
  readonly #isSaturated: () => boolean;
  readonly #groups = new Map<string, Group<I>>();
  readonly #waitQueue: WaitQueue<I>;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #closed = false;

  constructor({ memoryMb, maxContainers, cores, isSaturated }: PoolOptions) {
    this.capacity = new Capacity(memoryMb, maxContainers, this.#groups);
    this.#cores = cores;
    this.#isSaturated = isSaturated;
    this.#waitQueue = new WaitQueue(cores, (group, now) => this.#scale(group, now));
  }

  get groups(): Iterable<Readonly<Group<I>>> {
    return this.#groups.values();
  }

  /** An idle container, if there is one now. */
  take(workload: Workload<I>): Slot<I> | undefined {
    const slot = this.#groups.get(workload.key)?.idle.pop();
    return slot && this.#occupy(slot, performance.now());
  }

  acquire(workload: Workload<I>, request: SlotRequest<I>): Promise<Slot<I>> {
    return new Promise((resolve, reject) => {
      const slot = this.take(workload);
      if (slot) return resolve(slot);
      this.#checkPossible(workload);
      const group = this.#group(workload);
      const now = performance.now();
      this.#waitQueue.enter(group, { request, since: now, resolve, reject });
      if (group.live === 0 || group.waiting === 1 || request.start) this.#scale(group, now);
    });
  }

  release(slot: Slot<I>, reason: ReleaseReason): void {
    const { group } = slot;
    const now = performance.now();
    if (reason === 'crashed') group.recordFailure(now);
    else if (reason === 'reuse') group.resetBackoff();
    const isFit = (reason === 'reuse' || reason === 'unused') && !slot.ended;
    if (reason === 'reuse') group.observe(now - slot.since);
    slot.since = now;
    if (!isFit || this.capacity.shouldPreempt(group, now)) {
      this.#stop(slot);
      return this.#scale(group, now);
    }
    slot.cold = false;
    this.#offer(slot, now);
  }

  /** Hands an idle container over for good: the caller now accounts for it and stops it. */
  claim(workload: Workload<I>): I | undefined {
    const slot = this.take(workload);
    if (!slot) return undefined;
    slot.state = 'stopping';
    slot.group.slots.delete(slot);
    // Its replacement must not compete with the call that it was taken for.
    slot.group.noStartBefore = performance.now() + SWEEP_MS / 2;
    this.capacity.markStopping(workload.memory);
    this.capacity.free(workload.memory);
    return slot.instance;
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
    for (const slot of [...group.idle]) this.#stop(slot);
  }

  /** Refuses waiting calls, and resolves when every container has been released and stopped. */
  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#sweeper);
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

  #occupy(slot: Slot<I>, now: number): Slot<I> {
    slot.state = 'busy';
    slot.since = slot.group.dispatchedAt = now;
    return slot;
  }

  /** Gives a free slot to the next waiting call, or else lets it idle. */
  #offer(slot: Slot<I>, now: number): void {
    const { group } = slot;
    if (group.live > group.workload.maxInstances) return this.#stop(slot);
    const waiter = this.#waitQueue.next(group);
    if (waiter) return waiter.resolve(this.#occupy(slot, now));
    if (group.draining || this.#closed) return this.#stop(slot);
    slot.state = 'idle';
    slot.since = now;
    slot.cold = false;
    group.idle.push(slot);
  }

  #scale(group: Group<I>, now: number): void {
    const room = Math.min(
      this.capacity.ceiling(group) - group.size,
      // A start that is likely to fail is tried alone.
      (group.failures > 0 ? 1 : 2 * this.#cores) - group.starting,
    );
    const allowed = this.#closed || now < group.noStartBefore ? 0 : room;
    let wanted = Math.min(allowed, Math.max(group.warm - group.size, this.#demanded(group, now)));
    while (wanted > 0 && this.capacity.reserve(group, now)) {
      void this.#start(group);
      wanted--;
    }
    if (wanted <= 0 || group.waiting === 0) this.capacity.clearStarved(group);
    else this.capacity.markStarved(group, now);
    if (wanted > 0) for (const victim of this.capacity.victims(group, now)) this.#stop(victim);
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
    const slot: Slot<I> = { instance, group, state: 'busy', since: now, ended: false, cold: true };
    group.slots.add(slot);
    void instance.ended.then(() => {
      slot.ended = true;
      if (slot.state !== 'idle') return;
      group.recordFailure(performance.now());
      this.#stop(slot);
    });
    // A container for one call is never reused, so its start is all the proof there will be.
    if (owner) group.resetBackoff();
    if (owner) owner.resolve(slot);
    else this.#offer(slot, now);
    this.#scale(group, now);
  }

  #stop(slot: Slot<I>): void {
    const { group } = slot;
    const { memory } = group.workload;
    if (slot.state === 'idle') group.idle.splice(group.idle.indexOf(slot), 1);
    slot.state = 'stopping';
    group.slots.delete(slot);
    group.stopping++;
    this.capacity.markStopping(memory);
    void slot.instance.stop().then(() => {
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
      const { idle, workload } = group;
      while (idle[0] && group.live > group.warm && now - idle[0].since >= workload.idleMs) {
        this.#stop(idle[0]);
      }
      if (group.size < group.warm) this.#scale(group, now);
      const isEmpty = group.size + group.stopping + group.waiting + group.warm === 0;
      // An empty group is kept while it remembers a crash loop.
      const rememberMs = group.failures > 0 ? LIMITS.waitMs : 0;
      if (isEmpty && now > group.noStartBefore + rememberMs) {
        this.#groups.delete(key);
      }
    }
  }
}
