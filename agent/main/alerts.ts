import { statfs } from 'node:fs/promises';
import { hostname } from 'node:os';
import { Alerts } from '../alerts/alerts';
import { crashingWorkers } from '../alerts/watchers/crashing-workers';
import { FailingFunctions } from '../alerts/watchers/failing-functions';
import { lowDisk } from '../alerts/watchers/low-disk';
import { stuckQueues } from '../alerts/watchers/stuck-queues';
import { withdrawnCanaries } from '../alerts/watchers/withdrawn-canaries';
import type { Backlogs } from '../queue/backlogs';
import type { QueueWorker } from '../queue/worker';
import type { Supervisor } from '../supervisor/supervisor';
import type { CallCounter } from '../telemetry/call-counter';
import type { CallStatistics } from '../telemetry/statistics';
import type { Events } from '../workflows/events/events';
import type { Context } from './context';

interface Parts extends Context {
  counter: CallCounter;
  statistics: CallStatistics;
  supervisor: Supervisor;
  backlogs: Backlogs;
  worker: QueueWorker;
}

/** The alerts, with a watcher for each type of problem. */
export function createAlerts(parts: Parts, events: Events): Alerts {
  const { settings, store, view, counter, statistics, supervisor, backlogs, every } = parts;
  async function measure() {
    const { bavail, blocks, bsize } = await statfs(settings.dataDir);
    return { free: bavail * bsize, total: blocks * bsize };
  }
  const alerts = new Alerts({ ...parts, store: store.incidents, events }, [
    new FailingFunctions(view, counter),
    crashingWorkers(view, () => supervisor.status()),
    withdrawnCanaries(view),
    stuckQueues(view, backlogs, statistics),
    lowDisk({ agentId: store.agentId, hostname: hostname(), measure }),
  ]);
  every(1000, 'look for incidents', () => alerts.check());
  return alerts;
}
