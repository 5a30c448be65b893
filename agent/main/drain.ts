import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { HotfnError, stopSeconds } from '../../common';
import type { Readiness } from '../api/readiness';
import type { Listener } from '../ingress/listener';
import type { Router } from '../ingress/router';
import type { Kind } from '../kinds/kind';
import type { QueueWorker } from '../queue/worker';
import { until } from '../system/shutdown';
import type { createContainers } from './containers';

/** How long a draining agent still takes calls, so that whatever polls /readyz can turn away. */
const NOTICE_MS = 1500;
/** How long containers are waited for, beyond their `stop_timeout`. */
const STOP_MARGIN_MS = 3000;
/** A WebSocket that has been silent this long is closed, and not waited for. */
const SILENT_MS = 1000;

export interface Running extends ReturnType<typeof createContainers> {
  readiness: Readiness;
  worker: QueueWorker;
  kinds: Kind[];
  router: Router;
  listener: Listener;
  telemetry: { close(): Promise<unknown> };
  log: Logger;
  /** Ends the agent's repeated tasks. */
  running: AbortController;
}

/** Lets the work in hand finish until `deadline`, and then stops every container. `hurry` cuts that short too. */
export async function drain(
  parts: Running,
  deadline: AbortSignal,
  hurry?: AbortSignal,
): Promise<void> {
  const { readiness, worker, kinds, router, pool, live, listener, releases, supervisor, commands } =
    parts;
  parts.log.info('draining; a second signal ends the calls in flight');
  readiness.draining = true;
  const drained = Promise.all([
    worker.scheduler.stop(),
    ...kinds.map(async (kind) => kind.drain?.()),
  ]);
  if (readiness.isWatched) await sleep(NOTICE_MS, undefined, { signal: deadline }).catch(() => {});
  parts.running.abort();
  router.draining = true;
  await until(() => {
    for (const container of live.all) container.closeWebSockets(SILENT_MS);
    return router.inFlight === 0 && worker.scheduler.isIdle && releases.isIdle;
  }, deadline);

  const stopMs = 1000 * Math.max(2, ...[...live.all].map(({ spec }) => stopSeconds(spec)));
  parts.locks.close();
  const poolClosed = pool.close();
  for (const container of live.all) container.closeWebSockets(0);
  live.abortAll(new HotfnError('unavailable', 'the agent shut down during the call'));
  const stopped = Promise.all([poolClosed, supervisor.close(true), commands.endAll()]);
  // A pull cannot be hurried. What has not stopped in time, the driver removes.
  const timeUp = sleep(stopMs + STOP_MARGIN_MS, undefined, { ref: false, signal: hurry }).catch(
    () => sleep(STOP_MARGIN_MS / 3),
  );
  const closed = kinds.map(async (kind) => kind.close?.());
  await Promise.all([
    drained,
    ...closed,
    Promise.race([stopped, timeUp]),
    listener.close(deadline),
  ]);
  await parts.telemetry.close();
}
