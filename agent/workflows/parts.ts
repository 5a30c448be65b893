import type { Logger } from 'winston';
import type { CallEvents } from '../calls/events';
import type { Records } from '../calls/records';
import type { RecordStore } from '../calls/store/records';
import type { Catalog } from '../catalog/catalog';
import type { View } from '../catalog/view';
import type { Backlogs } from '../queue/backlogs';
import type { Delivery } from '../queue/delivery';
import type { Queue } from '../queue/queue';
import type { QueueWorker } from '../queue/worker';
import type { Clock } from '../system/clock';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Tracer } from '../telemetry/tracing';
import type { Documents } from './documents';
import type { Effects } from './store/call-control';
import type { WorkflowStores } from './store/stores';
import type { Threads } from './turns/threads';
import type { Waiters } from './waiters';

/** What workflows need of the rest of the agent. */
export interface AgentServices {
  store: WorkflowStores & { records: RecordStore };
  catalog: Catalog;
  view: View;
  queue: Queue;
  backlogs: Backlogs;
  delivery: Delivery;
  worker: QueueWorker;
  records: Records;
  callEvents: CallEvents;
  logs: FunctionLogs;
  tracer: Tracer | undefined;
  clock: Clock;
  log: Logger;
}

export interface Parts extends AgentServices {
  threads: Threads;
  documents: Documents;
  waiters: Waiters;
  /** Acts on what a transaction has changed, so that it need not wait for a poll. */
  apply: (effects: Effects) => void;
}
