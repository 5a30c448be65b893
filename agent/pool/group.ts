import { backoffMs, blend, type Demand } from './scaling';
import type { Instance, SlotRequest, Workload } from './workload';

export interface Waiter<I extends Instance> {
  readonly request: SlotRequest<I>;
  readonly since: number;
  resolve(slot: Slot<I>): void;
  reject(error: unknown): void;
}

/** One container, as the pool sees it. */
export interface Replica<I extends Instance> {
  readonly instance: I;
  readonly group: Group<I>;
  readonly startBegan: number;
  /** A retiring one takes no new call, and stops when its last has ended. */
  state: 'ready' | 'retiring' | 'stopping';
  /** Its calls, oldest first. */
  readonly slots: Slot<I>[];
  /** When its last call ended. */
  since: number;
  /** Whether it has been counted as crashed. */
  crashed: boolean;
}

/** One call's place in a container. */
export interface Slot<I extends Instance> {
  readonly instance: I;
  readonly replica: Replica<I>;
  readonly since: number;
  /** Whether its call had to wait for the container to start. */
  readonly cold: boolean;
  readonly exclusive: boolean;
  /** How many nested calls its call is waiting for. Its holder keeps this up to date. */
  awaiting: number;
}

/** Of this many turns, background calls get one while clients are waiting. */
const BACKGROUND_TURN = 8;
/** After this long without a waiting call, earlier contention is forgotten. */
const CALM_MS = 1000;
/** A call that has taken twice the usual time, and this much more, may take any time. */
const OVERDUE_MARGIN_MS = 100;
/** Until one has been measured. */
const USUAL_COLD_START_MS = 500;

/** One workload's containers, and the calls that wait for them. */
export class Group<I extends Instance> {
  workload: Workload<I>;
  /** The containers that take calls, oldest first. Calls go to the first, so the last idle out. */
  readonly ready: Replica<I>[] = [];
  readonly retiring = new Set<Replica<I>>();
  starting = 0;
  stopping = 0;
  /** How many to keep even when idle. */
  warm = 0;
  /** Over how many containers calls are spread before any is full, for their processor time. */
  spread = 1;
  /** Its calls in containers now, and the most since the processor time was last sampled. */
  calls = 0;
  peakCalls = 0;
  /** No longer deployed: it serves the calls that it has, and keeps nothing. */
  draining = false;
  /** Since when it has wanted a container for which there is no room. */
  starvedSince: number | undefined;
  serviceMs: number | undefined;
  fastestMs: number | undefined;
  coldStartMs: number | undefined;
  dispatchedAt = 0;
  /** When it last stopped waiting for a first container. */
  readyAt = 0;
  failures = 0;
  noStartBefore = 0;
  #foreground: Waiter<I>[] = [];
  #background: Waiter<I>[] = [];
  #exclusive: Waiter<I>[] = [];
  #turn = 0;
  #wasExclusive = false;
  #contendedMs = 0;
  #contendedAt = 0;

  constructor(workload: Workload<I>) {
    this.workload = workload;
  }

  get concurrency(): number {
    return this.workload.concurrency ?? 1;
  }

  get live(): number {
    return this.ready.length;
  }

  get size(): number {
    return this.live + this.starting;
  }

  /** The containers that have no call, longest unused first. */
  get idle(): Replica<I>[] {
    return this.ready.filter(({ slots }) => slots.length === 0).sort((a, b) => a.since - b.since);
  }

  get waiting(): number {
    return this.#foreground.length + this.#background.length + this.#exclusive.length;
  }

  /** Whether each waiting call brings its own way to start a container. */
  get singleUse(): boolean {
    return (this.#foreground[0] ?? this.#background[0])?.request.start !== undefined;
  }

  /** The container for a call that can share one: the least busy of the first `spread` with room. */
  pick(): Replica<I> | undefined {
    let best: Replica<I> | undefined;
    let seen = 0;
    for (const replica of this.ready) {
      const isBetter = !best || replica.slots.length < best.slots.length;
      if (isBetter && this.hasRoom(replica)) best = replica;
      if (++seen >= this.spread && best) break;
    }
    return best;
  }

  /** Whether a ready container takes one more call that can share it. */
  hasRoom(replica: Replica<I>): boolean {
    const { slots } = replica;
    if (slots.length >= this.concurrency || slots[0]?.exclusive || replica.instance.isAiling)
      return false;
    return this.#exclusive.length === 0 || !this.#isBeingEmptied(replica);
  }

  /** Whether a busy container's calls can be expected to end, going by the earlier ones. */
  isOnTime({ slots: [oldest] }: Replica<I>, now: number): boolean {
    if (!oldest || this.serviceMs === undefined) return false;
    return now - oldest.since < 2 * this.serviceMs + OVERDUE_MARGIN_MS;
  }

  occupy(replica: Replica<I>, now: number, cold: boolean, exclusive = false): Slot<I> {
    const slot = { instance: replica.instance, replica, since: now, cold, exclusive, awaiting: 0 };
    replica.slots.push(slot);
    this.dispatchedAt = now;
    this.peakCalls = Math.max(this.peakCalls, ++this.calls);
    return slot;
  }

  unlist(replica: Replica<I>, state: 'retiring' | 'stopping'): void {
    if (replica.state === 'ready') this.ready.splice(this.ready.indexOf(replica), 1);
    if (state === 'retiring') this.retiring.add(replica);
    else this.retiring.delete(replica);
    replica.state = state;
  }

  /** A crash counts once, however many calls it failed. */
  recordCrash(replica: Replica<I>, now: number): void {
    if (!replica.crashed) this.recordFailure(now);
    replica.crashed = true;
  }

  /** Takes in how long a call took. */
  observe(ms: number): void {
    this.serviceMs = blend(this.serviceMs, ms);
    // The minimum decays over a few hundred calls, so an old one is forgotten.
    this.fastestMs = Math.min(Math.max(ms, 0.01), (this.fastestMs ?? Infinity) * 1.005);
  }

  /** Takes in that calls have waited behind other calls for a further `ms`. */
  recordContention(now: number, ms: number): void {
    this.#contendedMs = this.#contention(now) + ms;
    this.#contendedAt = now;
  }

  /** Counts a crash or a failed start, and holds back the next start if they keep coming. */
  recordFailure(now: number): void {
    this.noStartBefore = now + backoffMs(++this.failures);
  }

  resetBackoff(): void {
    this.failures = 0;
    this.noStartBefore = 0;
  }

  demand(now: number, cores: number, saturated: boolean): Demand {
    const live = this.ready.filter(({ instance }) => !instance.isAiling).length;
    const { starting, serviceMs, fastestMs, coldStartMs = USUAL_COLD_START_MS } = this;
    const sharing = this.#foreground.length + this.#background.length;
    return {
      waiting: Math.ceil(sharing / this.concurrency) + this.#exclusive.length,
      live,
      starting,
      serviceMs,
      fastestMs,
      coldStartMs,
      cores,
      saturated,
      contendedMs: this.#contention(now),
      sinceDispatchMs: now - this.dispatchedAt,
    };
  }

  enqueue(waiter: Waiter<I>): void {
    const { exclusive, background } = waiter.request;
    if (exclusive && this.concurrency > 1) this.#exclusive.push(waiter);
    else (background ? this.#background : this.#foreground).push(waiter);
  }

  /** The next call that can share a container. */
  dequeue(): Waiter<I> | undefined {
    if (this.#background.length === 0) return this.#foreground.shift();
    const theirTurn = this.#foreground.length === 0 || ++this.#turn % BACKGROUND_TURN === 0;
    return (theirTurn ? this.#background : this.#foreground).shift();
  }

  /** The next call for a container, if it has room. `isFilling`: it was empty a moment ago. */
  dequeueFor(replica: Replica<I>, isFilling: boolean): Waiter<I> | undefined {
    const { slots, instance } = replica;
    if (instance.isAiling) return undefined;
    if (this.#exclusive.length > 0 && slots.length === 0) {
      // Exclusive calls and the others take turns at a container that is empty.
      this.#wasExclusive = !this.#wasExclusive || this.waiting === this.#exclusive.length;
      return this.#wasExclusive ? this.#exclusive.shift() : this.dequeue();
    }
    const hasRoom = isFilling
      ? slots.length < this.concurrency && !slots[0]?.exclusive
      : this.hasRoom(replica);
    return hasRoom ? this.dequeue() : undefined;
  }

  /** Rejects each waiting call for which `errorFor` gives an error. */
  dismiss(errorFor: (waiter: Waiter<I>) => unknown): void {
    const stays = (waiter: Waiter<I>): boolean => {
      const error = errorFor(waiter);
      if (error) waiter.reject(error);
      return !error;
    };
    this.#foreground = this.#foreground.filter(stays);
    this.#background = this.#background.filter(stays);
    this.#exclusive = this.#exclusive.filter(stays);
  }

  /** Under steady load no container would ever be empty, so the newest is left to become so. */
  #isBeingEmptied(replica: Replica<I>): boolean {
    const canGrow = this.size < this.workload.maxInstances && this.starvedSince === undefined;
    if (replica !== this.ready.at(-1) || (this.live === 1 && canGrow)) return false;
    return this.isOnTime(replica, performance.now());
  }

  #contention(now: number): number {
    return now - this.#contendedAt > CALM_MS ? 0 : this.#contendedMs;
  }
}
