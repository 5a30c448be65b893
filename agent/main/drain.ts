import { setTimeout as sleep } from 'node:timers/promises';
import { HotfnError, stopSeconds } from '../../common';
import type { Listener } from '../ingress/listener';
import { until } from '../system/shutdown';
import type { Parts } from './parts';

/** How long a draining agent still takes calls, so that whatever polls /readyz can turn away. */
const NOTICE_MS = 1500;
/** How long containers are waited for, beyond their `stop_timeout`. */
const STOP_MARGIN_MS = 3000;
const HURRIED_STOP_MS = 1000;

export interface Running extends Parts {
  listener: Listener;
  /** Ends the agent's repeated tasks. */
  running: AbortController;
}

/** Lets the work in hand finish until `deadline`, and then stops every container. `hurry` cuts that short too. */
export async function drain(
  parts: Running,
  deadline: AbortSignal,
  hurry?: AbortSignal,
): Promise<void> {
  const { readiness, worker, kinds, router, live, releases } = parts;
  parts.log.info('draining; a second signal ends the calls in flight');
  readiness.draining = true;
  const drained = Promise.all([
    worker.scheduler.stop(),
    ...kinds.map(async (kind) => kind.drain?.(false)),
  ]);
  if (readiness.isWatched) await sleep(NOTICE_MS, undefined, { signal: deadline }).catch(() => {});
  parts.running.abort();
  router.draining = true;
  await until(() => {
    live.closeSilentWebSockets();
    return router.inFlight === 0 && worker.scheduler.isIdle && releases.isIdle;
  }, deadline);
  await stopContainers(parts, { drained, deadline, hurry, releasesHolds: true });
  await parts.telemetry.close();
}

interface Stop {
  /** Resolves once the queue's work and the kinds' has ended. */
  drained: Promise<unknown>;
  deadline: AbortSignal;
  hurry?: AbortSignal;
  releasesHolds: boolean;
}

/** Ends the calls that are left, and gives each container its `stop_timeout`. */
export async function stopContainers(
  parts: Running,
  { drained, deadline, hurry, releasesHolds }: Stop,
): Promise<void> {
  const { kinds, pool, live, locks, listener, supervisor, commands, launcher } = parts;
  const stopMs = 1000 * Math.max(2, ...[...live.all].map(({ spec }) => stopSeconds(spec)));
  const refusal = new HotfnError('draining', 'the agent is shutting down');
  locks.close(refusal);
  const poolClosed = pool.close(refusal);
  live.abortAll(new HotfnError('unavailable', 'the agent shut down during the call'));
  const jobs = [...launcher.adoptedJobs.values()].map((job) => job.stop());
  const stopped = Promise.all([
    poolClosed,
    supervisor.close(releasesHolds),
    commands.endAll(),
    parts.builds.close(),
    ...jobs,
  ]);
  // A pull cannot be hurried. What has not stopped in time, the driver removes.
  const timeUp = sleep(stopMs + STOP_MARGIN_MS, undefined, { ref: false, signal: hurry }).catch(
    () => sleep(HURRIED_STOP_MS),
  );
  const closed = kinds.map(async (kind) => kind.close?.());
  await Promise.all([
    drained,
    ...closed,
    Promise.race([stopped, timeUp]),
    listener.close(deadline),
  ]);
}
