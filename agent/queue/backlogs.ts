import { fairShare, KB, LIMITS, MB } from '../../common';
import { WORKFLOW_LIMITS } from '../../common/workflows';
import type { Backlog } from './store/types';

// Claimed calls are in memory, and their leases keep them from other agents. So a function claims
// only a window of its backlog: enough to keep its containers busy, and to make the pool add more.
const LEAST_WINDOW = 8;
const LARGEST_WINDOW = 2048;
const WINDOW_BYTES = 64 * MB;
const TOTAL_CALLS = 4096;
const TOTAL_BYTES = 256 * MB;
const SMALL_BYTES = 64 * KB;

export interface UnfinishedRuns {
  fn_id: string;
  runs: number;
  bytes: number;
}

/** What this agent knows of one function's queue. */
export interface FunctionQueue extends Omit<Backlog, 'due_at'> {
  /** What has been admitted and is not committed yet, so that no poll has seen it. */
  arriving: { calls: number; bytes: number };
  /** Calls that this agent has claimed and not settled. */
  held: number;
  /** Of those, the ones that were in a container at the last look. */
  running: number;
  /** Calls settled lately; it halves at each look. */
  recentlySettled: number;
  /** Set while this agent cannot start the function, and leaves its calls for one that can. */
  blocked?: { reason: string; retryAt: number };
}

/** The size of each function's queue: from the store now and then, and kept current in between. */
export class Backlogs {
  readonly byFunction = new Map<string, FunctionQueue>();
  /** Each workflow's unfinished runs. They have left the queue, but still count towards its limits. */
  readonly runs = new Map<string, number>();
  bytes = 0;
  readonly #runBytes = new Map<string, number>();
  #allRunBytes = 0;
  #held = 0;
  #heldBytes = 0;
  readonly #maxCalls: number;

  /** `maxCalls` is the most that may be queued for one function. */
  constructor(maxCalls: number) {
    this.#maxCalls = maxCalls;
  }

  of(fn_id: string): FunctionQueue {
    let queue = this.byFunction.get(fn_id);
    if (!queue) {
      queue = {
        fn_id,
        calls: 0,
        bytes: 0,
        largest: 0,
        arriving: { calls: 0, bytes: 0 },
        held: 0,
        running: 0,
        recentlySettled: 0,
      };
      this.byFunction.set(fn_id, queue);
    }
    return queue;
  }

  /** Counts a call in or, with a `sign` of -1, out. */
  count(queue: FunctionQueue, size: number, sign: 1 | -1): void {
    queue.calls += sign;
    queue.bytes += sign * size;
    queue.largest = Math.max(queue.largest, size);
    this.bytes += sign * size;
  }

  hold(queue: FunctionQueue, size: number, sign: 1 | -1): void {
    queue.held += sign;
    this.#held += sign;
    this.#heldBytes += sign * size;
  }

  /** Takes the store's counts. The `skipped` functions were not counted, and keep their own. */
  update(stored: Backlog[], skipped = new Set<string>()): void {
    const listed = new Set([...skipped, ...stored.map(({ fn_id }) => fn_id)]);
    for (const queue of this.byFunction.values()) {
      if (listed.has(queue.fn_id)) continue;
      queue.calls = queue.bytes = 0;
      if (queue.held + queue.arriving.calls === 0) this.byFunction.delete(queue.fn_id);
    }
    for (const { fn_id, calls, bytes, largest } of stored)
      Object.assign(this.of(fn_id), { calls, bytes, largest });
    this.bytes = [...this.byFunction.values()].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** Adds to a workflow's runs and their size. Either number may be negative. */
  countRuns({ fn_id, runs, bytes }: UnfinishedRuns): void {
    this.runs.set(fn_id, Math.max(0, (this.runs.get(fn_id) ?? 0) + runs));
    const before = this.#runBytes.get(fn_id) ?? 0;
    const change = Math.max(bytes, -before);
    this.#runBytes.set(fn_id, before + change);
    this.#allRunBytes += change;
  }

  updateRuns(stored: UnfinishedRuns[], skipped = new Set<string>()): void {
    for (const [fnId, bytes] of this.#runBytes) {
      if (skipped.has(fnId)) continue;
      this.runs.delete(fnId);
      this.#runBytes.delete(fnId);
      this.#allRunBytes -= bytes;
    }
    for (const runs of stored) this.countRuns(runs);
  }

  /** How many more calls of this size a function's queue takes. An empty one takes a call of any size. */
  vacancies(queue: FunctionQueue, size: number): number {
    const { fn_id, calls, bytes } = queue;
    const withRuns = {
      ...queue,
      calls: calls + (this.runs.get(fn_id) ?? 0),
      bytes: bytes + (this.#runBytes.get(fn_id) ?? 0),
    };
    return this.#vacancies(withRuns, this.bytes + this.#allRunBytes, size);
  }

  /** Why a function takes no further call of this size, if it does not. */
  refusal(fnId: string, size: number): string | undefined {
    const queue = this.of(fnId);
    const runs = this.runs.get(fnId) ?? 0;
    if (runs >= WORKFLOW_LIMITS.runs) {
      return `the workflow has the limit of ${WORKFLOW_LIMITS.runs} unfinished runs`;
    }
    if (this.vacancies(queue, size) > 0) return undefined;
    const full = `the function’s queue is full, with ${queue.calls + queue.arriving.calls} calls`;
    return runs > 0 ? `${full} and ${runs} unfinished runs` : full;
  }

  /** Whether a run's step finds room. Runs do not count here, or they could wait for each other's end. */
  takesStep(fnId: string): boolean {
    return this.#vacancies(this.of(fnId), this.bytes, 0) > 0;
  }

  #vacancies({ calls, bytes, arriving }: FunctionQueue, allBytes: number, size: number): number {
    const share = fairShare(LIMITS.queuedTotalBytes, allBytes, bytes);
    const freeBytes = Math.max(share, LIMITS.queuedFloorBytes) - bytes - arriving.bytes;
    const queued = calls + arriving.calls;
    const fitting = Math.min(this.#maxCalls - queued, Math.floor(freeBytes / Math.max(1, size)));
    return Math.max(queued <= 0 ? 1 : 0, fitting);
  }

  /** The functions whose calls this agent is leaving in the queue, each with the reason. */
  get blocked(): { fnId: string; reason: string }[] {
    return [...this.byFunction.values()].flatMap(({ fn_id, calls, blocked }) =>
      blocked && calls > 0 ? { fnId: fn_id, reason: blocked.reason } : [],
    );
  }

  /** How many more of a function's calls to claim, so that it holds at most `limit`. It grows with those running. */
  room({ held, running, recentlySettled, largest }: FunctionQueue, limit: number): number {
    const isCrowded = this.#held >= TOTAL_CALLS;
    if (this.#heldBytes >= TOTAL_BYTES && largest > SMALL_BYTES) return 0;
    const byBytes = Math.max(2, Math.floor(WINDOW_BYTES / (largest + 1)));
    const byUse = Math.min(
      LARGEST_WINDOW,
      LEAST_WINDOW + 2 * running + Math.floor(recentlySettled / 4),
    );
    const window = Math.min(limit, isCrowded ? 1 : Math.min(byBytes, byUse));
    // A claim is a commit, so it waits until it is worth one.
    return window - held >= window / 4 ? window - held : 0;
  }
}
