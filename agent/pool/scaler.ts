import { LIMITS } from '../../common';
import { Capacity } from './capacity';
import { CpuLoad, SAMPLE_MS } from './cpu-load';
import type { Group, Replica } from './group';
import { startsWanted } from './scaling';
import { TICK_MS } from './wait-queue';
import type { Instance } from './workload';

const SWEEP_MS = 250;

export interface PoolOptions {
  memoryMb: number;
  maxContainers: number;
  cores: number;
  /** Whether the machine's processors are all in use. */
  isSaturated: () => boolean;
}

interface Calls<I extends Instance> {
  /** The groups that may have waiting calls. */
  waiting: ReadonlySet<Group<I>>;
  /** Gives a new container to the calls that wait. */
  offer(replica: Replica<I>, now: number, isCold: boolean): void;
}

/**
 * Starts and stops the pool's containers. One is ready, may then retire, and ends by stopping. It
 * holds its share of the capacity from before its start until after its stop.
 */
export class Scaler<I extends Instance> {
  readonly capacity: Capacity<I>;
  isClosed = false;
  readonly #options: PoolOptions;
  readonly #groups: Map<string, Group<I>>;
  readonly #calls: Calls<I>;
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  readonly #sampler: NodeJS.Timeout;

  constructor(options: PoolOptions, groups: Map<string, Group<I>>, calls: Calls<I>) {
    this.capacity = new Capacity(options.memoryMb, options.maxContainers, groups);
    this.#options = options;
    this.#groups = groups;
    this.#calls = calls;
    const load = new CpuLoad<I>(options.cores);
    this.#sampler = setInterval(() => {
      for (const group of groups.values()) void load.sample(group);
    }, SAMPLE_MS).unref();
  }

  /** Starts no more containers. */
  close(): void {
    this.isClosed = true;
    clearInterval(this.#sweeper);
    clearInterval(this.#sampler);
  }

  /** Starts the containers that a group needs, and makes room for them. */
  scale(group: Group<I>, now: number): void {
    const room = Math.min(
      this.capacity.ceiling(group) - group.size,
      // A start that is likely to fail is tried alone.
      (group.failures > 0 ? 1 : 2 * this.#options.cores) - group.starting,
    );
    const allowed = this.isClosed || now < group.noStartBefore ? 0 : room;
    const standing = Math.max(group.warm, group.spread > 1 && !group.draining ? group.spread : 0);
    let wanted = Math.min(allowed, Math.max(standing - group.size, this.#demanded(group, now)));
    while (wanted > 0 && this.capacity.reserve(group, now)) {
      void this.#start(group);
      wanted--;
    }
    if (wanted <= 0 || group.waiting === 0) this.capacity.clearStarved(group);
    else this.capacity.markStarved(group, now);
    if (wanted > 0) for (const victim of this.capacity.victims(group, now)) this.retire(victim);
  }

  #demanded(group: Group<I>, now: number): number {
    if (group.waiting === 0 || group.singleUse) return group.waiting;
    const saturated = group.live > 0 && this.#options.isSaturated();
    return startsWanted(group.demand(now, this.#options.cores, saturated));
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
      this.#abandonStart(group);
      group.recordFailure(performance.now());
      if (owner) owner.reject(error);
      else if (group.size === 0) group.dismiss(() => error);
      return;
    }
    const now = performance.now();
    // The least, because a start that queued behind others says little of what one costs.
    group.coldStartMs = Math.max(TICK_MS, Math.min(group.coldStartMs ?? Infinity, now - began));
    const replica = this.#enlist(group, instance, began);
    if (owner) {
      // A container for one call is never reused, so its start is all the proof there will be.
      group.resetBackoff();
      owner.resolve(group.occupy(replica, now, true));
    } else this.#calls.offer(replica, now, true);
    if (group.draining) instance.drain?.();
    this.scale(group, now);
  }

  /**
   * Takes in a container that runs already, whether or not there is room. Until `find` has given it,
   * it counts as starting. `onReady` comes before it is offered to any call.
   */
  async adopt(
    group: Group<I>,
    find: () => Promise<I>,
    onReady: (replica: Replica<I>) => void,
  ): Promise<void> {
    const began = performance.now();
    this.capacity.add(group.workload.memory);
    group.starting++;
    const instance = await find().catch(() => this.#abandonStart(group));
    if (!instance) return;
    const replica = this.#enlist(group, instance, began);
    onReady(replica);
    this.#calls.offer(replica, performance.now(), false);
  }

  #abandonStart(group: Group<I>): undefined {
    group.starting--;
    this.capacity.markStopping(group.workload.memory);
    this.#free(group.workload.memory);
  }

  #enlist(group: Group<I>, instance: I, startBegan: number): Replica<I> {
    const since = performance.now();
    const replica: Replica<I> = {
      instance,
      group,
      startBegan,
      state: 'ready',
      slots: [],
      since,
      crashed: false,
    };
    group.starting--;
    group.ready.push(replica);
    void instance.ended.then(() => {
      if (replica.state !== 'ready') return;
      if (replica.slots.length === 0) group.recordCrash(replica, performance.now());
      this.retire(replica);
    });
    return replica;
  }

  /** Gives a container no more calls, and stops it if it has none. */
  retire(replica: Replica<I>): void {
    const { group, instance } = replica;
    const { memory } = group.workload;
    if (replica.slots.length > 0) {
      if (replica.state === 'ready') instance.drain?.();
      return group.unlist(replica, 'retiring');
    }
    group.unlist(replica, 'stopping');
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
      this.#calls.waiting.forEach((group) => this.scale(group, performance.now())),
    );
  }

  #sweep(): void {
    const now = performance.now();
    for (const [key, group] of this.#groups) {
      for (const replica of group.idle) {
        if (replica.instance.isInUse) replica.since = now;
        const isUnused = now - replica.since >= group.workload.idleMs;
        if (isUnused && group.live > group.warm) this.retire(replica);
      }
      if (group.size < group.warm || group.spread > 1) this.scale(group, now);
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
