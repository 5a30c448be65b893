import type { Pool } from '../pool/pool';
import type { Container } from './containers/container';
import type { LogBook } from './logs/log-book';
import type { Metrics, Reading } from './metrics';
import type { Backlogs } from './queue/backlogs';
import type { Records } from './records';

interface Sources {
  pool: Pool<Container>;
  backlogs: Backlogs;
  records: Records;
  logs: LogBook;
}

/** The metrics that describe a moment, and cost nothing until they are read. */
export function addGauges(metrics: Metrics, { pool, backlogs, records, logs }: Sources): void {
  metrics.gauge('hotfn_containers', 'Containers; spares have no function', ['state'], () =>
    [...pool.groups].flatMap(({ workload, idle, live, starting, stopping }) =>
      Object.entries({ idle: idle.length, busy: live - idle.length, starting, stopping }).map(
        ([state, count]): Reading => [workload.owner, count, { state }],
      ),
    ),
  );
  metrics.gauge('hotfn_waiting_calls', 'Calls that wait for a container', [], () =>
    [...pool.groups].map(({ workload, waiting }) => [workload.owner, waiting]),
  );
  metrics.gauge('hotfn_queue_depth', 'Unfinished asynchronous calls, across all agents', [], () =>
    [...backlogs.lanes.values()].map(({ fn_id, calls }) => [fn_id, Math.max(0, calls)]),
  );
  metrics.gauge('hotfn_memory_megabytes', 'Memory for containers', ['state'], () => [
    ['', pool.capacity.usedMb, { state: 'reserved' }],
    ['', pool.capacity.totalMb - pool.capacity.usedMb, { state: 'free' }],
  ]);
  metrics.gauge('hotfn_unwritten_dropped', 'Lost while the database was away', ['kind'], () => [
    ['', records.dropped, { kind: 'records' }],
    ['', logs.dropped, { kind: 'log_lines' }],
  ]);
}
