import type { Group, Instance, Slot } from './group';

/** The most that one workload may take, so that room for another is always near. */
const LARGEST_SHARE = 0.75;
/** How long a workload with no container waits before another must give up its only one. */
const PATIENCE_MS = 500;

/** Counts memory and containers, and decides who gives way when they run out. */
export class Capacity<I extends Instance> {
  usedMb = 0;
  containers = 0;
  /** Workloads that want a container for which there is no room. */
  readonly #starved = new Set<Group<I>>();
  #leavingMb = 0;
  #leaving = 0;

  constructor(
    readonly totalMb: number,
    readonly maxContainers: number,
  ) {}

  /** The most containers that a group may have. */
  ceiling({ workload }: Group<I>): number {
    const fit = Math.min(this.totalMb / workload.memory, this.maxContainers);
    return Math.min(workload.maxInstances, Math.max(1, Math.floor(fit * LARGEST_SHARE)));
  }

  /** Takes room for one container, unless there is none or it is due to a needier group. */
  reserve(group: Group<I>): boolean {
    const { memory } = group.workload;
    if (this.usedMb + memory > this.totalMb || this.containers >= this.maxContainers) return false;
    if (this.#isOutranked(group)) return false;
    this.usedMb += memory;
    this.containers++;
    this.satisfy(group);
    return true;
  }

  /** A container is on its way out; `free` follows when it is gone. */
  expect(memory: number): void {
    this.#leavingMb += memory;
    this.#leaving++;
  }

  free(memory: number): void {
    this.#leavingMb -= memory;
    this.#leaving--;
    this.usedMb -= memory;
    this.containers--;
  }

  starve(group: Group<I>, now: number): void {
    group.starvedSince ??= now;
    this.#starved.add(group);
  }

  satisfy(group: Group<I>): void {
    group.starvedSince = undefined;
    this.#starved.delete(group);
  }

  /** Whether a group would still lack room after the containers on their way out have gone. */
  isShort({ workload }: Group<I>): boolean {
    return (
      this.usedMb - this.#leavingMb + workload.memory > this.totalMb ||
      this.containers - this.#leaving >= this.maxContainers
    );
  }

  /**
   * The idle container to evict for `needy`: a spare, else the longest unused. One that is kept
   * warm goes only for calls that have no container at all. To warm one, only spares go.
   */
  victim(needy: Group<I>, groups: Iterable<Group<I>>): Slot<I> | undefined {
    if (needy.workload.spare || this.#isOutranked(needy)) return undefined;
    const reach = needy.waiting === 0 ? 0 : needy.size > 0 ? 1 : 2;
    let best: { slot: Slot<I>; rank: number } | undefined;
    for (const group of groups) {
      const [slot] = group.idle;
      const rank = group.workload.spare ? 0 : group.live > group.warm ? 1 : 2;
      if (!slot || group === needy || rank > reach) continue;
      if (!best || (rank - best.rank || slot.since - best.slot.since) < 0) best = { slot, rank };
    }
    return best?.slot;
  }

  /** Whether a busy group must give up the container that has just come free. */
  mustSurrender(holder: Group<I>, now: number): boolean {
    if (this.#starved.size === 0) return false;
    for (const needy of this.#starved) {
      if (needy === holder || !this.isShort(needy)) continue;
      const hasNone = needy.size === 0 && now - (needy.starvedSince ?? now) > PATIENCE_MS;
      if (hasNone || holder.size > needy.size + 1) return true;
    }
    return false;
  }

  /** Room goes to the group with the fewest containers, and then to the longest starved. */
  #isOutranked(group: Group<I>): boolean {
    for (const other of this.#starved) {
      if (other === group) continue;
      const earlier = (other.starvedSince ?? 0) - (group.starvedSince ?? Infinity);
      if (group.waiting === 0 || (other.size - group.size || earlier) < 0) return true;
    }
    return false;
  }
}
