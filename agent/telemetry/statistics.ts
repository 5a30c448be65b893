import type { Logger } from 'winston';
import { LIMITS, newId, type Statistics } from '../../common';
import { inChunks } from '../database/database';
import type { StatisticsStore } from './store/statistics';
import { WriteBehind } from '../database/write-behind';
import type { Clock } from '../system/clock';
import { type CallCounter, type Minute, MINUTE_MS } from './call-counter';
import { addCounts, noCounts, summarize } from './call-counts';

const WRITE_EVERY_MS = 2000;
/** So few are summed in a few milliseconds, and calls have their turn in between. */
const FUNCTIONS_AT_ONCE = 20;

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
  readonly #clock: Clock;
  readonly #pending: WriteBehind<Minute>;

  constructor(store: StatisticsStore, counter: CallCounter, clock: Clock, log: Logger) {
    this.#clock = clock;
    this.#store = store;
    this.#pending = new WriteBehind('statistics', (all) => this.#write(all), log, WRITE_EVERY_MS);
    counter.on('pending', (minute) => this.#pending.add(minute, 0));
  }

  /** In the order of `fnIds`. */
  async read(fnIds: string[], { minutes, step }: Window): Promise<Statistics[]> {
    await this.flush();
    const points = Math.ceil(minutes / step);
    const first = this.#minute() + 1 - points * step;
    const all: Statistics[] = [];
    for (const some of inChunks(fnIds, FUNCTIONS_AT_ONCE)) {
      const stored = await this.#store.since(some, first);
      for (const id of some) {
        all.push(merge(JSON.parse(stored.get(id) ?? '[]') as Stored[], first, points, step));
      }
    }
    return all;
  }

  trim(): Promise<void> {
    return this.#store.removeBefore(this.#minute() - LIMITS.statisticsMinutes);
  }

  flush(): Promise<void> {
    return this.#pending.flush();
  }

  #minute(): number {
    return Math.floor(this.#clock.now() / MINUTE_MS);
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
