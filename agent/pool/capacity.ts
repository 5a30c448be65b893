import type { Group, Replica, Slot } from './group';
import type { Instance } from './workload';

/** The most that one workload may take, so that room for another is always near. */
const LARGEST_SHARE = 0.75;
/** How long a workload with no container waits before another must give up its only one. */
const PREEMPT_AFTER_MS = 500;
/** A workload whose calls take longer than this is not expected to free a container soon. */
const SOON_MS = 1000;

/** Whose idle containers are evicted, in this order. */
const EVICTION_ORDER = ['spare', 'unreserved', 'warm'] as const;
type EvictionClass = (typeof EVICTION_ORDER)[number];

/**
 * Counts memory and containers, and decides who gives way when they run out.
 *
 * Nothing is stopped, and no room is held back, for a workload that would still not fit. A
 * container in a long call cannot be had, so a workload that needs its room waits alone.
 */
export class Capacity<I extends Instance> {
  readonly totalMb: number;
  readonly maxContainers: number;
  usedMb = 0;
  containers = 0;
  readonly #groups: ReadonlyMap<string, Group<I>>;
  /** Workloads that want a container for which there is no room. */
  readonly #starved = new Set<Group<I>>();
  #stoppingMb = 0;
  #stopping = 0;

  constructor(totalMb: number, maxContainers: number, groups: ReadonlyMap<string, Group<I>>) {
    this.totalMb = totalMb;
    this.maxContainers = maxContainers;
    this.#groups = groups;
  }

  /** The most containers that a group may have. */
  ceiling({ workload, retiring }: Group<I>): number {
    const fit = Math.min(this.totalMb / workload.memory, this.maxContainers);
    const share = Math.floor(fit * LARGEST_SHARE) - retiring.size;
    return Math.min(workload.maxInstances, Math.max(1, share));
  }

  /** Takes room for one container, unless there is none or it is due to a group with a better claim. */
  reserve(group: Group<I>, now: number): boolean {
    const { memory } = group.workload;
    if (this.usedMb + memory > this.totalMb || this.containers >= this.maxContainers) return false;
    if (this.#isOutranked(group, now)) return false;
    this.add(memory);
    this.clearStarved(group);
    return true;
  }

  /** Counts a container, whether or not there is room. */
  add(memory: number): void {
    this.usedMb += memory;
    this.containers++;
  }

  /** A container is on its way out; `free` follows when it is gone. */
  markStopping(memory: number): void {
    this.#stoppingMb += memory;
    this.#stopping++;
  }

  free(memory: number): void {
    this.#stoppingMb -= memory;
    this.#stopping--;
    this.usedMb -= memory;
    this.containers--;
  }

  markStarved(group: Group<I>, now: number): void {
    group.starvedSince ??= now;
    this.#starved.add(group);
  }

  clearStarved(group: Group<I>): void {
    group.starvedSince = undefined;
    this.#starved.delete(group);
  }

  /**
   * The idle containers whose eviction makes room for one of `requester`'s, or none if all of them
   * would not. Spares go first, and then the longest unused.
   */
  victims(requester: Group<I>, now: number): Replica<I>[] {
    if (requester.workload.spare || this.#fits(requester, []) || this.#isOutranked(requester, now))
      return [];
    const victims: Replica<I>[] = [];
    for (const replica of this.#evictable(requester)) {
      victims.push(replica);
      if (!this.#fits(requester, victims)) continue;
      // A large one may have made the small ones before it needless.
      return victims.reduceRight((kept, one) => {
        const others = kept.filter((other) => other !== one);
        return this.#fits(requester, others) ? others : kept;
      }, victims);
    }
    return [];
  }

  /** Whether a busy group must give up this container, in which a call has just ended. */
  shouldPreempt(replica: Replica<I>, now: number): boolean {
    if (this.#starved.size === 0) return false;
    const holder = replica.group;
    if (replica.slots.length > 0 && !holder.isOnTime(replica, now)) return false;
    const retiring = this.#retiringOnTime(now);
    for (const requester of this.#starved) {
      if (requester === holder || this.#fits(requester, retiring)) continue;
      const isOverShare = holder.size > requester.size + 1;
      const hasNone =
        requester.size === 0 && now - (requester.starvedSince ?? now) > PREEMPT_AFTER_MS;
      if (isOverShare && this.#canMakeRoom(requester, now, 'eventually', replica)) return true;
      if (hasNone && this.#canMakeRoom(requester, now, 'soon', replica)) return true;
    }
    return false;
  }

  /**
   * Whether a group can get no slot until calls that are waiting for nested calls have ended, which
   * may be never.
   */
  isDeadlocked(group: Group<I>): boolean {
    const isWaiting = ({ awaiting }: Slot<I>): boolean => awaiting > 0;
    const canProgress = ({ slots }: Replica<I>): boolean =>
      slots.length === 0 || !slots.every(isWaiting);
    if (group.starting > 0 || group.ready.some(canProgress)) return false;
    if (group.size >= this.ceiling(group)) return true;
    const others = [...this.#groups.values()];
    if (others.some(({ starting }) => starting > 0)) return false;
    const replicas = others.flatMap(({ ready, retiring }) => [...ready, ...retiring]);
    return !this.#fits(
      group,
      replicas.filter(({ slots }) => !slots.some(isWaiting)),
    );
  }

  #retiringOnTime(now: number): Replica<I>[] {
    return [...this.#groups.values()].flatMap((group) =>
      [...group.retiring].filter((replica) => group.isOnTime(replica, now)),
    );
  }

  /** Whether a group has room once these containers, and those already stopping, have gone. */
  #fits({ workload }: Group<I>, leaving: Replica<I>[]): boolean {
    const leavingMb = leaving.reduce((sum, { group }) => sum + group.workload.memory, 0);
    return (
      this.usedMb - this.#stoppingMb - leavingMb + workload.memory <= this.totalMb &&
      this.containers - this.#stopping - leaving.length < this.maxContainers
    );
  }

  /** One that is kept warm goes only for calls that have no container at all. To warm one, only spares go. */
  #evictable(requester: Group<I>): Replica<I>[] {
    const replicas: Record<EvictionClass, Replica<I>[]> = { spare: [], unreserved: [], warm: [] };
    for (const group of this.#groups.values()) {
      if (group === requester) continue;
      group.idle.forEach((replica, index) => {
        const isWarm = group.live - index <= group.warm;
        replicas[group.workload.spare ? 'spare' : isWarm ? 'warm' : 'unreserved'].push(replica);
      });
    }
    if (requester.waiting === 0) replicas.unreserved = [];
    if (requester.waiting === 0 || requester.size > 0) replicas.warm = [];
    return EVICTION_ORDER.flatMap((kind) => replicas[kind].sort((a, b) => a.since - b.since));
  }

  /**
   * Whether a group would fit if it were given the idle containers, and the busy ones whose calls
   * are ending as usual. `releasing` has had a call end at this moment.
   */
  #canMakeRoom(
    requester: Group<I>,
    now: number,
    when: 'soon' | 'eventually',
    releasing?: Replica<I>,
  ): boolean {
    const obtainable = new Set([...this.#evictable(requester), ...this.#retiringOnTime(now)]);
    if (releasing) obtainable.add(releasing);
    for (const group of this.#groups.values()) {
      if (group === requester) continue;
      const ending = group.ready.filter((one) => one === releasing || group.isOnTime(one, now));
      const surplus = Math.max(0, group.size - requester.size - 1);
      const isQuick = (group.serviceMs ?? Infinity) <= SOON_MS;
      let count = isQuick || when === 'eventually' ? surplus : 0;
      if (isQuick && requester.size === 0) count = ending.length;
      for (const replica of ending.slice(0, count)) obtainable.add(replica);
    }
    return this.#fits(requester, [...obtainable]);
  }

  /**
   * Room goes to the group with the fewest containers, and then to the longest starved, among those
   * that can use it. A group with no container waits only for one that is about to fit.
   */
  #isOutranked(group: Group<I>, now: number): boolean {
    for (const other of this.#starved) {
      if (other === group) continue;
      const isEarlier = (other.starvedSince ?? 0) < (group.starvedSince ?? Infinity);
      const isNeedier = other.size < group.size || (other.size === group.size && isEarlier);
      if (group.waiting > 0 && !isNeedier) continue;
      const isUrgent = group.size === 0 && group.waiting > 0;
      if (this.#canMakeRoom(other, now, isUrgent ? 'soon' : 'eventually')) return true;
    }
    return false;
  }
}
