/** What one workload's calls are asking of its containers. Times are in milliseconds. */
export interface Demand {
  /** The containers that the waiting calls would fill. */
  waiting: number;
  /** Containers that have started. While calls wait, all of them are full. */
  live: number;
  starting: number;
  /** The usual duration of a call, once one has finished. */
  serviceMs: number | undefined;
  /** The shortest duration of a call, lately. */
  fastestMs: number | undefined;
  /** Whether the machine's processors are all in use. */
  saturated: boolean;
  /** How long ago the latest call was handed to a container. */
  sinceDispatchMs: number;
  coldStartMs: number;
  /** For how long calls have had to wait behind other calls, lately. */
  contendedMs: number;
  cores: number;
}

/** Longer than a fresh container's first, uncompiled calls take. */
const STUCK_MS = 100;

/**
 * How many more containers to start now.
 *
 * A start costs far more than a quick call, and takes the cores that the waiting calls need. So a
 * container is started only when it would be ready before the backlog is gone, or when calls have
 * already spent a cold start's time waiting.
 */
export function startsWanted(demand: Demand): number {
  const { waiting, live, starting, sinceDispatchMs, coldStartMs } = demand;
  if (waiting === 0) return 0;
  if (live === 0) return starting === 0 ? 1 : 0;

  // On a saturated machine each further container makes calls slower, and slower calls would ask
  // for more containers. The fastest call is the one that had the processor to itself.
  const observedMs = (demand.saturated ? demand.fastestMs : demand.serviceMs) ?? 0;
  // When no container has come free for a while, calls take at least that long.
  const serviceMs = Math.max(observedMs, sinceDispatchMs > STUCK_MS ? sinceDispatchMs : 0);
  const backlog = Math.ceil((waiting * serviceMs) / coldStartMs);
  const wanted = demand.contendedMs > coldStartMs ? Infinity : backlog;
  // Any call takes some processor time. Calls of a millisecond or less fill every core with one
  // container each; longer ones may be asleep, and can use more.
  const useful = Math.round(demand.cores * Math.max(1, serviceMs));
  return Math.max(0, Math.min(wanted, useful, live + waiting) - live - starting);
}

/** What the containers of a workload that takes several calls at once have lately used. */
export interface CpuUse {
  /** The cores that each container kept busy. */
  used: number[];
  cpuLimit: number | undefined;
  /** The most calls that ran at once. */
  calls: number;
  cores: number;
}

/** A container that uses more than this of what it can have is short of processor time. */
const BUSIEST_SHARE = 0.8;
/** A program that uses more cores than this has threads, and another copy would gain nothing. */
const MOST_CORES_OF_ONE_THREAD = 1.5;

/** Over how many containers to spread the calls, so that none is short of processor time. */
export function spreadFor({ used, cpuLimit = Infinity, calls, cores }: CpuUse): number {
  const hasThreads = used.some((one) => one > MOST_CORES_OF_ONE_THREAD);
  const available = Math.min(cpuLimit, hasThreads ? cores : 1);
  const total = used.reduce((sum, one) => sum + one, 0);
  const needed = Math.ceil(total / (BUSIEST_SHARE * available));
  return Math.max(1, Math.min(needed, calls, Math.floor(cores / available)));
}

/** A moving geometric mean, which one slow call barely moves. */
export function blend(average: number | undefined, sample: number): number {
  const value = Math.max(sample, 0.01);
  return average === undefined ? value : average * (value / average) ** 0.25;
}

/** How long to hold back a start after this many crashes or failed starts in a row. */
export function backoffMs(failures: number): number {
  return failures < 3 ? 0 : Math.min(5000, 100 * 2 ** (failures - 3));
}
