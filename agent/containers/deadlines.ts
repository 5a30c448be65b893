/** How late a deadline may be noticed. */
const SWEEP_MS = 20;

export interface Timed {
  /** Ends those of its calls that are overdue, and says whether it has any left. */
  endOverdueCalls(now: number): boolean;
}

const watched = new Set<Timed>();
let sweeper: NodeJS.Timeout | undefined;

/** One timer keeps the deadlines of all calls, and runs only while there are some. */
export function watchDeadlines(container: Timed): void {
  watched.add(container);
  sweeper ??= setInterval(sweep, SWEEP_MS);
}

function sweep(): void {
  const now = performance.now();
  for (const container of watched) if (!container.endOverdueCalls(now)) watched.delete(container);
  if (watched.size === 0) sweeper = void clearInterval(sweeper);
}
