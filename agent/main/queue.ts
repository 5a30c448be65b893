import type { Records } from '../calls/records';
import type { Runner } from '../calls/runner';
import { QUEUE_ADAPTERS as adapters, REPLY_READERS as readers } from '../contracts';
import { Backlogs } from '../queue/backlogs';
import { Chains } from '../queue/chains';
import { Delivery, type QueuedKind } from '../queue/delivery';
import { Queue } from '../queue/queue';
import { Schedules } from '../queue/schedules';
import { QueueWorker } from '../queue/worker';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Tracer } from '../telemetry/tracing';
import type { Placement } from '../volumes/placement';
import type { Context } from './context';

interface Parts extends Context {
  runner: Runner;
  placement: Placement;
  records: Records;
  logs: FunctionLogs;
  tracer: Tracer | undefined;
}

/** The durable queue, and the triggers that feed it by themselves. */
export function createQueue(parts: Parts, kinds: () => QueuedKind[]) {
  const { settings, catalog, view, clock, log, every } = parts;
  const store = parts.store.queue;
  const backlogs = new Backlogs(settings.maxQueued);
  const chains = new Chains(view, backlogs);
  const maxBlockedMs = settings.maxBlocked * 1000;
  const delivery = new Delivery({ ...parts, chains, readers, adapters, maxBlockedMs, kinds });
  const worker = new QueueWorker({ ...parts, store, backlogs, delivery, chains });
  const queue = new Queue({ ...parts, store, backlogs, worker, delivery });
  const schedules = new Schedules(catalog, queue, log, parts.logs);
  every(100, 'run schedules', () => schedules.fireDue(clock.now()));
  return { backlogs, delivery, worker, queue, schedules };
}
