import type { Logger } from 'winston';
import { type CallRecord, LIMITS, newId, type Statistics } from '../../common';
import { inChunks } from '../database/database';
import type { StatisticsStore } from './store/statistics';
import { WriteBehind } from '../database/write-behind';
import { addCounts, countCall, noCounts, summarize, type CallCounts } from './call-counts';

const MINUTE_MS = 60_000;
const WRITE_EVERY_MS = 2000;
/** So few are summed in a few milliseconds, and calls have their turn in between. */
const FUNCTIONS_AT_ONCE = 20;

interface Minute {
  fnId: string;
  minute: number;
  counts: CallCounts;
  /** It has changed since it was written. */
  isPending: boolean;
}

/** The last `minutes`, with this one, in points of `step` minutes. */
export interface Window {
  minutes: number;
  step: number;
}

/** Each function's calls by the minute, summed over all agents. Records are too few to count from. */
export class CallStatistics {
  readonly #store: StatisticsStore;
  /** A restarted agent begins from nothing, so it must not replace what it wrote before. */
  readonly #writer = newId();
  readonly #latest = new Map<string, Minute>();
  readonly #pending: WriteBehind<Minute>;

  constructor(store: StatisticsStore, log: Logger) {
    this.#store = store;
    this.#pending = new WriteBehind('statistics', (all) => this.#write(all), log, WRITE_EVERY_MS);
  }

  observe(record: CallRecord, now = record.completed_at ?? Date.now()): void {
    const minute = Math.floor(now / MINUTE_MS);
    let latest = this.#latest.get(record.fn_id);
    // An earlier minute is never begun again, which would replace its row.
    if (!latest || latest.minute < minute) {
      latest = { fnId: record.fn_id, minute, counts: noCounts(), isPending: false };
      this.#latest.set(record.fn_id, latest);
    }
    countCall(latest.counts, record);
    if (latest.isPending) return;
    latest.isPending = true;
    this.#pending.add(latest, 0);
  }

  /** In the order of `fnIds`. */
  async read(fnIds: string[], { minutes, step }: Window, now = Date.now()): Promise<Statistics[]> {
    await this.flush();
    const points = Math.ceil(minutes / step);
    const first = Math.floor(now / MINUTE_MS) + 1 - points * step;
    const all: Statistics[] = [];
    for (const some of inChunks(fnIds, FUNCTIONS_AT_ONCE)) {
      const stored = await this.#store.since(some, first);
      for (const id of some) {
        all.push(merge(JSON.parse(stored.get(id) ?? '[]') as Stored[], first, points, step));
      }
    }
    return all;
  }

  async trim(now: number): Promise<void> {
    const oldest = Math.floor(now / MINUTE_MS) - LIMITS.statisticsMinutes;
    for (const [fnId, { minute }] of this.#latest) if (minute < oldest) this.#latest.delete(fnId);
    await this.#store.removeBefore(oldest);
  }

  flush(): Promise<void> {
    return this.#pending.flush();
  }

  #write(minutes: Minute[]): Promise<void> {
    // One that changed while a write failed is here twice.
    const rows = [...new Set(minutes)].map((one) => {
      one.isPending = false;
      const { fnId, minute, counts } = one;
      return { fn_id: fnId, minute, writer: this.#writer, doc: JSON.stringify({ minute, counts }) };
    });
    return this.#store.save(rows);
  }
}

type Stored = Pick<Minute, 'minute' | 'counts'>;

function merge(stored: Stored[], first: number, points: number, step: number): Statistics {
  const total = noCounts();
  const series = Array.from({ length: points }, noCounts);
  for (const { minute, counts } of stored) {
    // Another agent's clock may be ahead.
    addCounts(series[Math.min(points - 1, Math.floor((minute - first) / step))]!, counts);
    addCounts(total, counts);
  }
  return {
    ...summarize(total),
    from: new Date(first * MINUTE_MS).toISOString(),
    step_seconds: step * 60,
    points: series.map(summarize),
  };
}
