/** What the pool needs of a container. */
export interface Instance {
  /** Settles when it can take no further call. */
  readonly ended: Promise<unknown>;
  /** While this is set it is given no calls. It may yet recover, so it is not stopped. */
  readonly isAiling?: boolean;
  /** While this is set it does not idle out, though it has no calls. */
  readonly isInUse?: boolean;
  /** The processor time that it has used, in milliseconds; 0 if that cannot be told. */
  cpuMs?(): Promise<number>;
  /** It is to stop once its calls have ended, so it must end those that have no deadline. */
  drain?(): void;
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
  /** The most calls in one container at once; 1 when absent. */
  readonly concurrency?: number;
  /** The cores that one container may use, if that is limited. */
  readonly cpuLimit?: number;
  /** Its containers hold nobody's code yet, and give way first. */
  readonly spare?: boolean;
  start(): Promise<I>;
}

/** One call's request for a place in a container. */
export interface SlotRequest<I extends Instance> {
  /** Yields to the calls that a client is waiting for. */
  readonly background?: boolean;
  /** Shares its container with no other call. */
  readonly exclusive?: boolean;
  /** Another call holds a slot while it waits for this one. */
  readonly nested?: boolean;
  /** Whether its caller has gone away. */
  isGone(): boolean;
  /** Starts a container for this call alone, in place of the workload's own. */
  readonly start?: () => Promise<I>;
}

/** Spares with one key are interchangeable. */
export interface SpareKind<S extends Instance = Instance> {
  readonly key: string;
  /** About what one takes of the machine's memory while it waits. */
  readonly idleMb: number;
  start(): Promise<S>;
}
