import { Records } from '../calls/records';
import { Canaries } from '../canaries/canaries';
import { Retention } from '../retention/retention';
import { CallCounter } from '../telemetry/call-counter';
import { FunctionLogs } from '../telemetry/function-logs';
import { Metrics } from '../telemetry/metrics';
import { openTracer } from '../telemetry/open-tracer';
import { CallStatistics } from '../telemetry/statistics';
import type { Context } from './context';

/** The parts that count, record and log calls, and those that act on the counts. */
export async function createTelemetry(context: Context) {
  const { settings, store, catalog, view, clock, log, every, embedding } = context;
  const counter = new CallCounter(clock, catalog.isShared);
  const canaries = new Canaries({ catalog, counter, store: store.tallies, clock, log });
  const statistics = new CallStatistics(store.statistics, counter, clock, log);
  const metrics = new Metrics(view, counter);
  const tracer = await openTracer('hotfn', log);
  const logs = new FunctionLogs(store.logs, log, clock, embedding?.onLine);
  const records = new Records(store.records, counter, log, settings.keepRecords > 0);
  const policy = { days: settings.keepDays, records: settings.keepRecords };
  const retention = new Retention(store.retention, records, logs, policy);
  every(1000, 'steer canaries', () => canaries.report());
  every(10_000, 'remove old records', () => retention.trim(clock.now()));
  every(600_000, 'remove old statistics', () => statistics.trim());
  every(600_000, 'remove the counts of past canaries', () => canaries.trim());
  every(10_000, 'tidy metrics', () => counter.forgetDeleted(view));
  const close = () =>
    Promise.all([records.flush(), statistics.flush(), logs.close(), tracer?.close()]);
  return { counter, metrics, canaries, statistics, tracer, logs, records, close };
}
