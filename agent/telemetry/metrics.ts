import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CallRecord, CallStatus } from '../../common';
import type { View } from '../catalog/view';

const FN_LABELS = ['app', 'fn'] as const;
const REVISION_LABELS = [...FN_LABELS, 'revision'] as const;

/** A revision's calls are counted here, and copied when they are read. */
interface Series {
  labels: Record<(typeof REVISION_LABELS)[number], string>;
  calls: Partial<Record<CallStatus, number>>;
}

/** A gauge's current value for one function, with the values of its further labels. */
export type Reading = [fnId: string, value: number, labels?: Record<string, string>];

export class Metrics {
  /** Is told of each finished call and attempt. */
  onCall: (record: CallRecord) => void = () => {};
  readonly #registry = new Registry();
  readonly #view: View;
  /** By function and revision. */
  readonly #seen = new Map<string, Map<number, Series>>();
  readonly #calls: Counter = new Counter({
    name: 'hotfn_calls_total',
    help: 'Finished calls and attempts',
    labelNames: [...REVISION_LABELS, 'status'],
    registers: [this.#registry],
    collect: () => {
      this.#calls.reset();
      const all = [...this.#seen.values()].flatMap((revisions) => [...revisions.values()]);
      for (const { labels, calls } of all) {
        for (const [status, count] of Object.entries(calls))
          this.#calls.inc({ ...labels, status }, count);
      }
    },
  });
  readonly #coldStarts = new Counter({
    name: 'hotfn_cold_starts_total',
    help: 'Calls that waited for their container to start',
    labelNames: REVISION_LABELS,
    registers: [this.#registry],
  });
  readonly #durations = new Histogram({
    name: 'hotfn_call_duration_seconds',
    help: 'From dispatch to the end of the reply',
    labelNames: REVISION_LABELS,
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

  observe(record: CallRecord): void {
    this.onCall(record);
    const { fn_id, revision, status, cold_start, started_at, duration_ms } = record;
    const series = this.#seen.get(fn_id)?.get(revision) ?? this.#addSeries(fn_id, revision);
    if (!series) return;
    const { labels, calls } = series;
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
    for (const [fnId, revisions] of this.#seen) {
      for (const [revision, { labels }] of revisions) {
        if (this.#view.revisions.find(fnId, labels.revision)) continue;
        revisions.delete(revision);
        this.#coldStarts.remove(labels);
        this.#durations.remove(labels);
      }
      if (revisions.size === 0) this.#seen.delete(fnId);
    }
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }

  #addSeries(fnId: string, revision: number): Series | undefined {
    const fn = this.#view.fns.get(fnId);
    if (!fn) return undefined;
    const labels = { app: this.#view.app(fn.app_id).name, fn: fn.name, revision: String(revision) };
    const series = { labels, calls: {} };
    this.#seen.set(fnId, (this.#seen.get(fnId) ?? new Map<number, Series>()).set(revision, series));
    return series;
  }
}
