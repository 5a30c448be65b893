import { HotfnError } from '../../common';
import type { Slot } from './group';
import type { Pool } from './pool';
import type { Instance, Workload } from './workload';

/** Whose a room is, and its size in MB. */
export type Need = Pick<Workload<Instance>, 'owner' | 'memory'>;

/** Gives the room back. It may be called again. */
export type Vacate = () => void;

/** Stands in the pool for a container that someone else starts and stops. It can take no call. */
export function placeholder<I extends Instance>(): Promise<I> {
  const instance: Instance = {
    ended: new Promise(() => {}),
    stop: () => Promise.resolve(),
    isAiling: true,
  };
  return Promise.resolve(instance as I);
}

/**
 * Takes room from the pool's capacity for containers that serve no calls, such as workers and
 * commands. To the pool each room is a container in one long call, so it is never evicted.
 */
export class Rooms<I extends Instance> {
  readonly #pool: Pool<I>;
  #takenMb = 0;
  #serial = 0;

  constructor(pool: Pool<I>) {
    this.#pool = pool;
  }

  /** What is left once every container that can be evicted has been. */
  get freeMb(): number {
    return this.#pool.capacity.totalMb - this.#takenMb;
  }

  /** Fails if `memory` cannot be had however long one waits. `what` needs it. */
  checkFit(what: string, memory: number): void {
    if (memory <= this.freeMb) return;
    const { totalMb } = this.#pool.capacity;
    const message = `${what} does not fit: it needs ${memory} MB more, and workers and commands hold ${this.#takenMb} MB of the agent’s --capacity of ${totalMb} MB`;
    throw new HotfnError('conflict', message, { agentSpecific: true });
  }

  /** Waits as a call would, and evicts idle containers. */
  async take(what: string, need: Need, isGone: () => boolean): Promise<Vacate> {
    this.checkFit(what, need.memory);
    const slot = await this.#pool.acquire(this.#workload(need), { isGone, start: placeholder });
    return this.#count(need, [slot]);
  }

  /** For a container that runs already, whether or not there is room. */
  async seize(need: Need): Promise<Vacate> {
    return this.#count(need, await this.#pool.adopt(this.#workload(need), placeholder, 1));
  }

  #workload({ owner, memory }: Need): Workload<I> {
    const key = `room-${++this.#serial}`;
    return { key, owner, memory, idleMs: 0, maxInstances: 1, start: placeholder };
  }

  #count({ memory }: Need, slots: Slot<I>[]): Vacate {
    this.#takenMb += memory;
    return () => {
      const slot = slots.pop();
      if (!slot) return;
      this.#takenMb -= memory;
      this.#pool.release(slot, 'retire');
    };
  }
}
