import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';
import type { View } from '../catalog/view';
import { type CallCounter, DURATION_BOUNDS, type FnTotals, type Totals } from './call-counter';

type Labels = Record<string, string>;
type Sample = [value: number, labels?: Labels, suffix?: string];

/** A gauge's current value for one function, with the values of its further labels. */
export type Reading = [fnId: string, value: number, labels?: Labels];

/** The metrics of calls. They are written out here, since prom-client cannot be given a histogram's totals. */
const CALL_METRICS: [name: string, type: string, help: string, read: (fn: FnTotals) => Sample[]][] =
  [
    [
      'hotfn_cold_starts_total',
      'counter',
      'Calls that waited for their container to start',
      ({ coldStarts }) => (coldStarts > 0 ? [[coldStarts]] : []),
    ],
    [
      'hotfn_call_duration_seconds',
      'histogram',
      'From dispatch to the end of the reply',
      histogram,
    ],
    ['hotfn_calls_total', 'counter', 'Finished calls and attempts', byStatus],
    [
      'hotfn_revision_calls_total',
      'counter',
      'Finished calls and attempts, by revision',
      (fn) =>
        Object.entries(fn.revisions).flatMap(([revision, one]) => byStatus(one, { revision })),
    ],
    [
      'hotfn_revision_call_seconds_total',
      'counter',
      'The sum of their durations',
      (fn) => Object.entries(fn.revisions).map(([revision, one]) => [one.seconds, { revision }]),
    ],
  ];

export class Metrics {
  readonly #registry = new Registry();
  readonly #view: View;
  readonly #counter: CallCounter;

  constructor(view: View, counter: CallCounter) {
    this.#view = view;
    this.#counter = counter;
    collectDefaultMetrics({ register: this.#registry, eventLoopMonitoringPrecision: 100 });
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  /** Adds a gauge that is read when the metrics are. An id of no function gives empty labels. */
  gauge(name: string, help: string, labelNames: string[], read: () => Reading[]): void {
    const gauge: Gauge = new Gauge({
      name,
      help,
      labelNames: ['app', 'fn', ...labelNames],
      registers: [this.#registry],
      collect: () => {
        gauge.reset();
        for (const [fnId, value, labels] of read())
          gauge.inc({ ...this.#labelsOf(fnId), ...labels }, value);
      },
    });
  }

  async render(): Promise<string> {
    let text = '';
    for (const [name, type, help, read] of CALL_METRICS) {
      text += `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
      for (const [fnId, totals] of this.#counter.byFunction) {
        const ofFn = this.#labelsOf(fnId);
        if (!ofFn) continue;
        for (const [value, labels, suffix = ''] of read(totals)) {
          const all = suffix ? { ...labels, ...ofFn } : { ...ofFn, ...labels };
          const pairs = Object.entries(all).map(([key, one]) => `${key}=${JSON.stringify(one)}`);
          text += `${name}${suffix}{${pairs.join()}} ${value}\n`;
        }
      }
      text += '\n';
    }
    return text + (await this.#registry.metrics());
  }

  #labelsOf(fnId: string): Labels | undefined {
    const fn = this.#view.fns.get(fnId);
    return fn && { app: this.#view.app(fn.app_id).name, fn: fn.name };
  }
}

function byStatus({ calls }: Totals, labels?: Labels): Sample[] {
  return Object.entries(calls).map(([status, count]) => [count, { ...labels, status }]);
}

function histogram({ buckets, seconds }: FnTotals): Sample[] {
  let count = 0;
  const samples = DURATION_BOUNDS.map((bound, at): Sample => {
    count += buckets[at]!;
    return [count, { le: bound === Infinity ? '+Inf' : String(bound) }, '_bucket'];
  });
  return count > 0 ? [...samples, [seconds, {}, '_sum'], [count, {}, '_count']] : [];
}
