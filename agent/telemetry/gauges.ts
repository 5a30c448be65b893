import type { Instance } from '../pool/workload';
import type { Pool } from '../pool/pool';
import type { Metrics, Reading } from './metrics';

interface Observed<I extends Instance> {
  pool: Pool<I>;
  backlogs: {
    byFunction: ReadonlyMap<string, { fn_id: string; calls: number }>;
    runs: ReadonlyMap<string, number>;
  };
  records: { dropped: number };
  logs: { dropped: number };
}

/** The metrics that describe a moment, and cost nothing until they are read. */
export function addGauges<I extends Instance>(
  metrics: Metrics,
  { pool, backlogs, records, logs }: Observed<I>,
): void {
  metrics.gauge('hotfn_containers', 'Containers; spares have no function', ['state'], () =>
    [...pool.groups].flatMap(({ workload, idle, live, retiring, starting, stopping }) =>
      Object.entries({
        idle: idle.length,
        busy: live - idle.length + retiring.size,
        starting,
        stopping,
      }).map(([state, count]): Reading => [workload.owner, count, { state }]),
    ),
  );
  metrics.gauge('hotfn_running_calls', 'Calls that are in a container', [], () =>
    [...pool.groups].map(({ workload, calls }) => [workload.owner, calls]),
  );
  metrics.gauge('hotfn_waiting_calls', 'Calls that wait for a container', [], () =>
    [...pool.groups].map(({ workload, waiting }) => [workload.owner, waiting]),
  );
  metrics.gauge('hotfn_queue_depth', 'Unfinished asynchronous calls, across all agents', [], () =>
    [...backlogs.byFunction.values()].map(({ fn_id, calls }) => [fn_id, Math.max(0, calls)]),
  );
  metrics.gauge(
    'hotfn_workflow_runs',
    'Unfinished runs of workflows, across all agents',
    [],
    () => [...backlogs.runs],
  );
  metrics.gauge('hotfn_memory_megabytes', 'Memory for containers', ['state'], () => [
    ['', pool.capacity.usedMb, { state: 'reserved' }],
    ['', pool.capacity.totalMb - pool.capacity.usedMb, { state: 'free' }],
  ]);
  metrics.gauge(
    'hotfn_unwritten_dropped',
    'Lost while the database was unavailable',
    ['kind'],
    () => [
      ['', records.dropped, { kind: 'records' }],
      ['', logs.dropped, { kind: 'log_lines' }],
    ],
  );
}
