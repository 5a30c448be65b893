import type { Logger } from 'winston';
import { messageOf, newId, toHeaderValue, type Trigger } from '../../common';
import { parseSchedule } from '../../common/schemas';
import type { Catalog } from '../catalog/catalog';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Queue } from './queue';

interface Schedule {
  trigger: Trigger;
  after: (time: number) => number;
  next: number;
  submitting: boolean;
}

/** A tick that cannot be enqueued for this long is given up. */
const LATEST_MS = 60_000;

/**
 * Enqueues a call for each tick of each cron trigger. Every agent does so, and the store lets only
 * the first through. Ticks that pass while no agent runs are skipped.
 */
export class Schedules {
  #schedules = new Map<string, Schedule>();
  #stale = true;
  readonly #catalog: Catalog;
  readonly #queue: Queue;
  readonly #log: Logger;
  readonly #logs: FunctionLogs | undefined;

  constructor(catalog: Catalog, queue: Queue, log: Logger, logs?: FunctionLogs) {
    this.#logs = logs;
    this.#catalog = catalog;
    this.#queue = queue;
    this.#log = log;
    catalog.onChange(() => (this.#stale = true));
  }

  fireDue(now: number): void {
    if (this.#stale) this.#reload(now);
    for (const schedule of this.#schedules.values()) {
      if (schedule.next <= now && !schedule.submitting) void this.#fire(schedule, now);
    }
  }

  /** By function, the first tick to come of any of its schedules. */
  nextTicks(now: number): Map<string, Date> {
    if (this.#stale) this.#reload(now);
    const coming = [...this.#schedules.values()].filter(({ next }) => Number.isFinite(next));
    const latestFirst = coming.sort((a, b) => b.next - a.next);
    return new Map(latestFirst.map(({ trigger, next }) => [trigger.fn_id, new Date(next)]));
  }

  #reload(now: number): void {
    const old = this.#schedules;
    this.#schedules = new Map();
    this.#stale = false;
    for (const trigger of this.#catalog.view.triggers.all()) {
      if (trigger.type !== 'cron') continue;
      const known = old.get(trigger.id);
      if (known?.trigger.source === trigger.source && known.trigger.timezone === trigger.timezone) {
        this.#schedules.set(trigger.id, Object.assign(known, { trigger }));
      } else {
        const after = parseSchedule(trigger.source, trigger.timezone);
        this.#schedules.set(trigger.id, { trigger, after, next: after(now), submitting: false });
      }
    }
  }

  async #fire(schedule: Schedule, now: number): Promise<void> {
    const { trigger, next: time } = schedule;
    const { view } = this.#catalog;
    const stamp = new Date(time).toISOString();
    const headers = ['Fn-Cron-Time', stamp, 'Fn-Cron-Trigger', toHeaderValue(trigger.name)];
    const request = { gateway: false, method: 'POST', url: '', headers, body: Buffer.alloc(0) };
    schedule.submitting = true;
    try {
      const fn = view.fn(trigger.fn_id);
      const target = { fn, revision: view.revisionOf(fn) };
      const waitsForLast = target.revision.spec.format === 'job';
      const tick = { trigger_id: trigger.id, time, waitsForLast, wasSkipped: false };
      await this.#queue.submit({ id: newId(now), target, trigger: 'cron', request, tick });
      const current = tick.wasSkipped && view.currentTarget(fn.id);
      const note = `the tick of ${trigger.name} at ${stamp} was skipped, because the last one still runs`;
      if (current) this.#logs?.write(current, undefined, 'agent', note);
    } catch (error) {
      if (now - time < LATEST_MS) return;
      this.#log.warn(`the tick of ${trigger.name} at ${stamp} was skipped: ${messageOf(error)}`);
    } finally {
      schedule.submitting = false;
    }
    schedule.next = schedule.after(Math.max(time, now - LATEST_MS));
  }
}
