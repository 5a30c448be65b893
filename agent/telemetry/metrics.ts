import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CallRecord, CallStatus } from '../../common';
import type { View } from '../catalog/view';

type FnLabels = Record<'app' | 'fn', string>;
const FN_LABELS = ['app', 'fn'] as const;

/** A gauge's current value for one function, with the values of its further labels. */
export type Reading = [fnId: string, value: number, labels?: Record<string, string>];

export class Metrics {
  readonly #registry = new Registry();
  readonly #view: View;
  /** The functions that have series. Their calls are counted here, and copied when they are read. */
  readonly #seen = new Map<
    string,
    { labels: FnLabels; calls: Partial<Record<CallStatus, number>> }
  >();
  readonly #calls: Counter = new Counter({
    name: 'hotfn_calls_total',
    help: 'Finished calls and attempts',
    labelNames: [...FN_LABELS, 'status'],
    registers: [this.#registry],
    collect: () => {
      this.#calls.reset();
      for (const { labels, calls } of this.#seen.values()) {
        for (const [status, count] of Object.entries(calls))
          this.#calls.inc({ ...labels, status }, count);
      }
    },
  });
  readonly #coldStarts = new Counter({
    name: 'hotfn_cold_starts_total',
    help: 'Calls that waited for their container to start',
    labelNames: FN_LABELS,
    registers: [this.#registry],
  });
  readonly #durations = new Histogram({
    name: 'hotfn_call_duration_seconds',
    help: 'From dispatch to the end of the reply',
    labelNames: FN_LABELS,
    buckets: [0.001, 0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120],
    registers: [this.#registry],
  });

  constructor(view: View) {
    this.#view = view;
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  observe({ fn_id, status, cold_start, started_at, duration_ms }: CallRecord): void {
    let seen = this.#seen.get(fn_id);
    if (!seen) {
      const fn = this.#view.fns.get(fn_id);
      if (!fn) return;
      seen = { labels: { app: this.#view.app(fn.app_id).name, fn: fn.name }, calls: {} };
      this.#seen.set(fn_id, seen);
    }
    const { labels, calls } = seen;
    calls[status] = (calls[status] ?? 0) + 1;
    if (cold_start) this.#coldStarts.inc(labels);
    if (started_at) this.#durations.observe(labels, duration_ms / 1000);
  }

  /** Adds a gauge that is read when the metrics are. An id of no function gives empty labels. */
  gauge(name: string, help: string, labelNames: string[], read: () => Reading[]): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      labelNames: [...FN_LABELS, ...labelNames],
      registers: [this.#registry],
      collect: () => {
        gauge.reset();
        for (const [fnId, value, labels] of read()) {
          const fn = this.#view.fns.get(fnId);
          gauge.inc(
            { ...(fn && { app: this.#view.app(fn.app_id).name, fn: fn.name }), ...labels },
            value,
          );
        }
      },
    });
  }

  forgetDeleted(): void {
    for (const [fnId, { labels }] of this.#seen) {
      if (this.#view.fns.get(fnId)) continue;
      this.#seen.delete(fnId);
      this.#coldStarts.remove(labels);
      this.#durations.remove(labels);
    }
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }
}
