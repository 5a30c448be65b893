import type { Fn } from '../../../common';
import type { View } from '../../catalog/view';
import type { Backlogs } from '../../queue/backlogs';
import type { CallStatistics } from '../../telemetry/statistics';
import { labelOf, type Problem, problemOf, quote, type Watcher } from '../watcher';

const STUCK_MINUTES = 5;
/** A call that finds no room goes back in the queue for a moment, which is no progress. */
const LOOKS_BETWEEN_CLAIMS = 15;

/** A queue is stuck when its calls have been due for five minutes, and none could be started. */
export function stuckQueues(view: View, backlogs: Backlogs, statistics: CallStatistics): Watcher {
  const waits = new Map<string, { since: number; missedLooks: number }>();

  /** Why this agent cannot start the function's calls, if it has some and runs none. */
  function obstacleOf({ id }: Fn): string | undefined {
    const { calls = 0, held = 0, running = 0, blocked } = backlogs.byFunction.get(id) ?? {};
    if (calls <= 0 || running > 0) return undefined;
    return (
      blocked?.reason ?? (held > 0 ? 'no container has become free or has started' : undefined)
    );
  }

  /** Another agent may be running its calls. */
  async function hasSucceededAnywhere({ id }: Fn): Promise<boolean> {
    const [counts] = await statistics.read([id], { minutes: STUCK_MINUTES, step: STUCK_MINUTES });
    return counts !== undefined && counts.calls > counts.failures;
  }

  return {
    type: 'hotfn.queue.stuck',
    endType: 'hotfn.queue.recovered',
    quietMs: 30_000,
    async look({ fns, now, isOpen }) {
      const problems: Problem[] = [];
      for (const [id, wait] of waits)
        if (++wait.missedLooks > LOOKS_BETWEEN_CLAIMS) waits.delete(id);
      for (const fn of fns) {
        const obstacle = obstacleOf(fn);
        if (!obstacle) continue;
        const wait = { since: waits.get(fn.id)?.since ?? now, missedLooks: 0 };
        waits.set(fn.id, wait);
        if (!isOpen(fn.app_id, fn.id) && now - wait.since < STUCK_MINUTES * 60_000) continue;
        if (await hasSucceededAnywhere(fn)) {
          wait.since = now;
          continue;
        }
        const queued = backlogs.byFunction.get(fn.id)?.calls;
        const news = `has a stuck queue: none of its ${queued} call(s) could start for ${STUCK_MINUTES} minutes. The cause is ${quote(obstacle)}`;
        problems.push(problemOf(view, fn, news, { queued }));
      }
      return problems;
    },
    end: (incident) => `The queue of ${labelOf(view, incident)} is no longer stuck.`,
  };
}
