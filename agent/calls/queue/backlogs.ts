import { fairShare, KB, LIMITS, MB } from '../../model/limits';
import type { Backlog } from '../../store/queue';

// Claimed calls are in memory, and their leases keep them from other agents. So a function claims
// only a window of its backlog: enough to keep its containers busy, and to make the pool add more.
const LEAST_WINDOW = 8;
const LARGEST_WINDOW = 512;
const WINDOW_BYTES = 64 * MB;
const TOTAL_CALLS = 4096;
const TOTAL_BYTES = 256 * MB;
const SMALL_BYTES = 64 * KB;

/** What this agent knows of one function's queue. */
export interface Lane extends Backlog {
  /** What has been admitted and is not committed yet, so that no survey has seen it. */
  arriving: { calls: number; bytes: number };
  /** Calls that this agent has claimed and not settled. */
  held: number;
  /** Of those, the ones that were in a container at the last look. */
  running: number;
  /** Calls settled lately; it halves at each look. */
  pace: number;
  claiming: boolean;
  /** Set while this agent cannot start the function, and leaves its calls for one that can. */
  blocked?: { reason: string; retryAt: number };
}

/** The size of each function's queue: from the store now and then, and kept current in between. */
export class Backlogs {
  readonly lanes = new Map<string, Lane>();
  bytes = 0;
  #held = 0;
  #heldBytes = 0;
  readonly #maxCalls: number;

  /** `maxCalls` is the most that may be queued for one function. */
  constructor(maxCalls: number) {
    this.#maxCalls = maxCalls;
  }

  lane(fn_id: string): Lane {
    let lane = this.lanes.get(fn_id);
    if (!lane) {
      const empty = { calls: 0, bytes: 0, largest: 0, due_at: Infinity };
      lane = {
        fn_id,
        ...empty,
        arriving: { calls: 0, bytes: 0 },
        held: 0,
        running: 0,
        pace: 0,
        claiming: false,
      };
      this.lanes.set(fn_id, lane);
    }
    return lane;
  }

  /** Counts a call in or, with a `sign` of -1, out. */
  count(lane: Lane, size: number, sign: 1 | -1): void {
    lane.calls += sign;
    lane.bytes += sign * size;
    lane.largest = Math.max(lane.largest, size);
    this.bytes += sign * size;
  }

  hold(lane: Lane, size: number, sign: 1 | -1): void {
    lane.held += sign;
    this.#held += sign;
    this.#heldBytes += sign * size;
  }

  update(stored: Backlog[]): void {
    const listed = new Set(stored.map(({ fn_id }) => fn_id));
    for (const lane of this.lanes.values()) {
      if (listed.has(lane.fn_id)) continue;
      lane.calls = lane.bytes = 0;
      const isInUse = lane.held + lane.arriving.calls > 0 || lane.claiming;
      if (!isInUse && lane.due_at === Infinity) this.lanes.delete(lane.fn_id);
    }
    for (const backlog of stored) {
      const lane = this.lane(backlog.fn_id);
      Object.assign(lane, backlog, { due_at: Math.min(lane.due_at, backlog.due_at) });
    }
    this.bytes = stored.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** How many more calls of this size a function's queue takes. An empty one takes a call of any size. */
  vacancies({ calls, bytes, arriving }: Lane, size: number): number {
    const share = fairShare(LIMITS.queuedTotalBytes, this.bytes, bytes);
    const freeBytes = Math.max(share, LIMITS.queuedFloorBytes) - bytes - arriving.bytes;
    const queued = calls + arriving.calls;
    const fitting = Math.min(this.#maxCalls - queued, Math.floor(freeBytes / Math.max(1, size)));
    return Math.max(queued <= 0 ? 1 : 0, fitting);
  }

  /** The functions whose calls this agent is leaving in the queue, each with the reason. */
  get blocked(): { fnId: string; reason: string }[] {
    return [...this.lanes.values()].flatMap(({ fn_id, calls, blocked }) =>
      blocked && calls > 0 ? { fnId: fn_id, reason: blocked.reason } : [],
    );
  }

  /** How many more of a function's calls to claim, so that it holds at most `limit`. */
  room({ held, running, pace, largest }: Lane, limit: number): number {
    const isCrowded = this.#held >= TOTAL_CALLS;
    if (this.#heldBytes >= TOTAL_BYTES && largest > SMALL_BYTES) return 0;
    const byBytes = Math.max(2, Math.floor(WINDOW_BYTES / (largest + 1)));
    const byUse = Math.min(LARGEST_WINDOW, LEAST_WINDOW + 2 * running + Math.floor(pace / 4));
    const window = Math.min(limit, isCrowded ? 1 : Math.min(byBytes, byUse));
    // A claim is a commit, so it waits until it is worth one.
    return window - held >= window / 4 ? window - held : 0;
  }
}
