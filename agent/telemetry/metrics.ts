import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { CallRecord, CallStatus } from '../../common';
import type { View } from '../catalog/view';

type FnLabels = Record<'app' | 'fn', string>;
const FN_LABELS = ['app', 'fn'] as const;

type Counts = Partial<Record<CallStatus, number>>;

/** A function's calls are counted here, and copied when the metrics are read. */
interface Seen {
  labels: FnLabels;
  calls: Counts;
  /** By number. They have metrics of their own, so that a function's series outlast its revisions. */
  revisions: Map<number, { calls: Counts; seconds: number }>;
}

type Sample = [labels: Record<string, string | number>, value: number];

/** A gauge's current value for one function, with the values of its further labels. */
export type Reading = [fnId: string, value: number, labels?: Record<string, string>];

export class Metrics {
  readonly #onCall: (record: CallRecord) => void;
  readonly #registry = new Registry();
  readonly #view: View;
  /** The functions that have series, by id. */
  readonly #seen = new Map<string, Seen>();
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

  constructor(view: View, onCall: (record: CallRecord) => void) {
    this.#onCall = onCall;
    this.#view = view;
    this.#counter('hotfn_calls_total', 'Finished calls and attempts', ['status'], ({ calls }) =>
      byStatus(calls),
    );
    this.#counter(
      'hotfn_revision_calls_total',
      'Finished calls and attempts, by revision',
      ['revision', 'status'],
      ({ revisions }) =>
        [...revisions].flatMap(([revision, { calls }]) => byStatus(calls, { revision })),
    );
    this.#counter(
      'hotfn_revision_call_seconds_total',
      'The sum of their durations',
      ['revision'],
      ({ revisions }) => [...revisions].map(([revision, { seconds }]) => [{ revision }, seconds]),
    );
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  observe(record: CallRecord): void {
    this.#onCall(record);
    const { fn_id, revision, status, cold_start, started_at, duration_ms } = record;
    let seen = this.#seen.get(fn_id);
    if (!seen) {
      const fn = this.#view.fns.get(fn_id);
      if (!fn) return;
      const labels = { app: this.#view.app(fn.app_id).name, fn: fn.name };
      seen = { labels, calls: {}, revisions: new Map() };
      this.#seen.set(fn_id, seen);
    }
    const { labels, calls, revisions } = seen;
    let ofRevision = revisions.get(revision);
    if (!ofRevision) revisions.set(revision, (ofRevision = { calls: {}, seconds: 0 }));
    calls[status] = (calls[status] ?? 0) + 1;
    ofRevision.calls[status] = (ofRevision.calls[status] ?? 0) + 1;
    if (cold_start) this.#coldStarts.inc(labels);
    if (!started_at) return;
    this.#durations.observe(labels, duration_ms / 1000);
    ofRevision.seconds += duration_ms / 1000;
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
    for (const [fnId, { labels, revisions }] of this.#seen) {
      for (const number of revisions.keys()) {
        if (!this.#view.revisions.find(fnId, String(number))) revisions.delete(number);
      }
      if (this.#view.fns.get(fnId)) continue;
      this.#seen.delete(fnId);
      this.#coldStarts.remove(labels);
      this.#durations.remove(labels);
    }
  }

  render(): Promise<string> {
    return this.#registry.metrics();
  }

  #counter(name: string, help: string, labelNames: string[], read: (seen: Seen) => Sample[]): void {
    const counter: Counter = new Counter({
      name,
      help,
      labelNames: [...FN_LABELS, ...labelNames],
      registers: [this.#registry],
      collect: () => {
        counter.reset();
        for (const seen of this.#seen.values()) {
          for (const [labels, value] of read(seen))
            counter.inc({ ...seen.labels, ...labels }, value);
        }
      },
    });
  }
}

function byStatus(calls: Counts, labels: Sample[0] = {}): Sample[] {
  return Object.entries(calls).map(([status, count]) => [{ ...labels, status }, count]);
}
