import { HotfnError, LIMITS } from '../../common';
import type { Group, Replica, Waiter } from './group';
import type { Instance } from './workload';

export const TICK_MS = 25;

/** Bounds how many calls wait for a container, and for how long. It ticks only while some do. */
export class WaitQueue<I extends Instance> {
  /** Those that may have waiting calls. */
  readonly groups = new Set<Group<I>>();
  readonly #cores: number;
  readonly #onTick: (group: Group<I>, now: number) => void;
  #ticker: NodeJS.Timeout | undefined;
  /** Those counted at the last tick, and those that have come since. */
  #waiting = 0;

  constructor(cores: number, onTick: (group: Group<I>, now: number) => void) {
    this.#cores = cores;
    this.#onTick = onTick;
  }

  /** Throws `busy` if there is no room. */
  enter(group: Group<I>, waiter: Waiter<I>): void {
    const { waiting } = group;
    // When all queues together are full, a function with a short one is still let in.
    const full = this.#waiting >= LIMITS.waitingTotal && waiting >= this.#cores;
    if (full || waiting >= LIMITS.waitingPerFunction) {
      throw new HotfnError('busy', `too busy: ${waiting} calls already wait for this function`);
    }
    group.enqueue(waiter);
    this.#waiting++;
    this.groups.add(group);
    this.#ticker ??= setInterval(() => this.#tick(), TICK_MS);
  }

  /** Takes out the next call for this container whose caller is still there. */
  next(replica: Replica<I>, isFilling: boolean): Waiter<I> | undefined {
    for (let waiter; (waiter = replica.group.dequeueFor(replica, isFilling));) {
      if (!waiter.request.isGone()) return waiter;
      waiter.reject(cancelled());
    }
    return undefined;
  }

  #tick(): void {
    const now = performance.now();
    this.#waiting = 0;
    for (const group of this.groups) {
      // A first start has limits of its own, and a pull may take minutes.
      const isFirstStart = group.live === 0 && group.starting > 0 && !group.singleUse;
      group.dismiss(({ request, since }) => {
        if (request.isGone()) return cancelled();
        if (isFirstStart || now - Math.max(since, group.readyAt) < LIMITS.waitMs) return undefined;
        return new HotfnError(
          'busy',
          `too busy: no container came free in ${LIMITS.waitMs / 1000} s`,
        );
      });
      if (isFirstStart) group.readyAt = now;
      if (group.waiting === 0) this.groups.delete(group);
      else if (group.live > 0) group.recordContention(now, TICK_MS);
      this.#waiting += group.waiting;
      this.#onTick(group, now);
    }
    if (this.groups.size === 0) this.#ticker = void clearInterval(this.#ticker);
  }
}

function cancelled(): HotfnError {
  return new HotfnError('cancelled', 'the client went away while its call was waiting');
}
