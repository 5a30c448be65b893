import { backoffMs, blend, type Demand } from './scaling';

/** What the pool needs of a container. */
export interface Instance {
  /** Settles when it can take no further call. */
  readonly ended: Promise<unknown>;
  /** Never rejects. */
  stop(): Promise<void>;
}

/** A kind of container: those with one key are interchangeable. */
export interface Workload<I extends Instance> {
  readonly key: string;
  readonly owner: string;
  readonly memory: number;
  readonly idleMs: number;
  readonly maxInstances: number;
  /** Its containers hold nobody's code yet, and give way first. */
  readonly spare?: boolean;
  start(): Promise<I>;
}

/** One call's request for a container. */
export interface SlotRequest<I extends Instance> {
  /** Yields to the calls that a client is waiting for. */
  readonly background?: boolean;
  /** Whether its caller has gone away. */
  isGone(): boolean;
  /** Starts a container for this call alone, in place of the workload's own. */
  readonly start?: () => Promise<I>;
}

export interface Waiter<I extends Instance> {
  readonly request: SlotRequest<I>;
  readonly since: number;
  resolve(slot: Slot<I>): void;
  reject(error: unknown): void;
}

export interface Slot<I extends Instance> {
  readonly instance: I;
  readonly group: Group<I>;
  state: 'idle' | 'busy' | 'stopping';
  /** When it became idle or busy. */
  since: number;
  ended: boolean;
  /** Whether the call that holds it had to wait for it to start. */
  cold: boolean;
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
  /** A stack: the most recently used is reused, so that the others can idle out. */
  readonly idle: Slot<I>[] = [];
  /** Idle and busy containers. */
  readonly slots = new Set<Slot<I>>();
  starting = 0;
  stopping = 0;
  /** How many to keep even when idle. */
  warm = 0;
  /** No longer deployed: it serves the calls that it has, and keeps nothing. */
  draining = false;
  /** Since when it has wanted a container for which there is no waitQueue. */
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
  #turn = 0;
  #contendedMs = 0;
  #contendedAt = 0;

  constructor(workload: Workload<I>) {
    this.workload = workload;
  }

  get live(): number {
    return this.slots.size;
  }

  get size(): number {
    return this.live + this.starting;
  }

  get waiting(): number {
    return this.#foreground.length + this.#background.length;
  }

  /** Whether each waiting call brings its own way to start a container. */
  get singleUse(): boolean {
    return (this.#foreground[0] ?? this.#background[0])?.request.start !== undefined;
  }

  /** The busy containers that can be expected to come free, going by its earlier calls. */
  endingOnTime(now: number): Slot<I>[] {
    if (this.serviceMs === undefined) return [];
    const overdueBefore = now - 2 * this.serviceMs - OVERDUE_MARGIN_MS;
    return [...this.slots].filter(({ state, since }) => state === 'busy' && since > overdueBefore);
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
    this.failures = this.noStartBefore = 0;
  }

  demand(now: number): Omit<Demand, 'saturated' | 'cores'> {
    const {
      waiting,
      live,
      starting,
      serviceMs,
      fastestMs,
      coldStartMs = USUAL_COLD_START_MS,
    } = this;
    const times = { contendedMs: this.#contention(now), sinceDispatchMs: now - this.dispatchedAt };
    return { waiting, live, starting, serviceMs, fastestMs, coldStartMs, ...times };
  }

  #contention(now: number): number {
    return now - this.#contendedAt > CALM_MS ? 0 : this.#contendedMs;
  }

  enqueue(waiter: Waiter<I>): void {
    (waiter.request.background ? this.#background : this.#foreground).push(waiter);
  }

  dequeue(): Waiter<I> | undefined {
    if (this.#background.length === 0) return this.#foreground.shift();
    const theirTurn = this.#foreground.length === 0 || ++this.#turn % BACKGROUND_TURN === 0;
    return (theirTurn ? this.#background : this.#foreground).shift();
  }

  /** Rejects each waiting call for which `reason` gives an error. */
  dismiss(reason: (waiter: Waiter<I>) => unknown): void {
    const stays = (waiter: Waiter<I>): boolean => {
      const error = reason(waiter);
      if (error) waiter.reject(error);
      return !error;
    };
    this.#foreground = this.#foreground.filter(stays);
    this.#background = this.#background.filter(stays);
  }
}
