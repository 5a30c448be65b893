import { Records } from '../calls/records';
import { Canaries } from '../canaries/canaries';
import { Retention } from '../retention/retention';
import { FunctionLogs } from '../telemetry/function-logs';
import { Metrics } from '../telemetry/metrics';
import { openTracer } from '../telemetry/open-tracer';
import { CallStatistics } from '../telemetry/statistics';
import type { Context } from './context';

/** The parts that count, record and log calls, and those that act on the counts. */
export async function createTelemetry(context: Context) {
  const { settings, store, catalog, view, clock, log, every, embedding } = context;
  const canaries = new Canaries(catalog, log, clock);
  const statistics = new CallStatistics(store.statistics, log);
  const metrics = new Metrics(view, (record) => {
    canaries.observe(record);
    statistics.observe(record);
  });
  const tracer = await openTracer('hotfn', log);
  const logs = new FunctionLogs(store.logs, log, clock, embedding?.onLine);
  const records = new Records(store.records, metrics, log, settings.keepRecords > 0);
  const policy = { days: settings.keepDays, records: settings.keepRecords };
  const retention = new Retention(store.retention, records, logs, policy);
  every(1000, 'steer canaries', () => canaries.report());
  every(10_000, 'remove old records', () => retention.trim(clock.now()));
  every(600_000, 'remove old statistics', () => statistics.trim(clock.now()));
  every(10_000, 'tidy metrics', () => metrics.forgetDeleted());
  const close = () =>
    Promise.all([records.flush(), statistics.flush(), logs.close(), tracer?.close()]);
  return { metrics, statistics, tracer, logs, records, close };
}
