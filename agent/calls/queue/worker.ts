import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import type { Catalog } from '../../catalog/catalog';
import { repeat } from '../../repeat';
import { type Progress, type QueuedCall, queuedSize, type QueueStore } from '../../store/queue';
import type { Backlogs, Lane } from './backlogs';
import type { Chains } from './chains';
import type { Delivered, Delivery } from './delivery';
import { GroupCommit } from './group-commit';

const LEASE_MS = 8000;
/** No call starts this near the end of its lease, since agents' clocks differ. */
const LEASE_MARGIN_MS = 1000;
const RENEW_MS = 2000;
const SURVEY_MS = 1000;
const TICK_MS = 100;
/** How long a function that this agent cannot start is left alone before it is tried again. */
const BLOCKED_MS = 1000;

export interface WorkerOptions {
  store: QueueStore;
  backlogs: Backlogs;
  delivery: Delivery;
  chains: Chains;
  catalog: Catalog;
  log: Logger;
}

interface Held {
  call: QueuedCall;
  leaseEndsAt: number;
  /** Whether the store has been told that it runs, or of its end. */
  reported: boolean;
}

/** Claims due calls, has them delivered, keeps their leases alive, and stores how they ended. */
export class QueueWorker {
  readonly #options: WorkerOptions;
  readonly #held = new Map<string, Held>();
  readonly #tasks = new Set<Promise<unknown>>();
  readonly #stopped = new AbortController();
  readonly #reports: GroupCommit<Progress>;
  #stopping = false;

  constructor(options: WorkerOptions) {
    this.#options = options;
    // A call's later report replaces its earlier one.
    const latest = (all: Progress[]): Progress[] => [
      ...new Map(all.map((one) => [one.record.id, one])).values(),
    ];
    this.#reports = new GroupCommit((reports) => options.store.report(latest(reports)));
  }

  get isIdle(): boolean {
    return this.#tasks.size === 0;
  }

  async start(): Promise<void> {
    const { store, backlogs, log } = this.#options;
    const chores = { signal: this.#stopped.signal, log };
    // If this fails, as on a full disk, the leases still run out.
    await store.releaseAll().catch(() => {});
    backlogs.update(await store.backlogs());
    void repeat('read the queue', SURVEY_MS, chores, async () =>
      backlogs.update(await store.backlogs()),
    );
    void repeat('renew leases', RENEW_MS, chores, () => this.#renew());
    void repeat('run the queue', TICK_MS, chores, () => this.#tick());
  }

  /** Looks for work for a function, which has a call due at `dueAt`. */
  wake(lane: Lane, dueAt = Infinity): void {
    const { backlogs, chains } = this.#options;
    lane.due_at = Math.min(lane.due_at, dueAt);
    const notBefore = Math.max(lane.due_at, lane.blocked?.retryAt ?? 0);
    if (this.#stopping || lane.claiming || notBefore > Date.now()) return;
    const room = backlogs.room(lane, chains.limit(lane.fn_id));
    if (room > 0) this.#track(this.#claim(lane, room));
  }

  /** Claims no more, gives back the calls that wait, and resolves when the rest have ended. */
  async stop(): Promise<void> {
    this.#stopping = true;
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
    this.#stopped.abort();
  }

  async #renew(): Promise<void> {
    const held = [...this.#held];
    const until = Date.now() + LEASE_MS;
    const ids = held.map(([id]) => id);
    const renewed = new Set(await this.#options.store.renew(ids, until));
    for (const [id, one] of held) one.leaseEndsAt = renewed.has(id) ? until : 0;
  }

  #tick(): void {
    const { backlogs } = this.#options;
    for (const lane of backlogs.lanes.values()) {
      lane.running = 0;
      lane.pace /= 2;
    }
    for (const held of this.#held.values()) {
      const { record } = held.call;
      if (!record.started_at || record.completed_at) continue;
      backlogs.lane(record.fn_id).running++;
      // Most calls end before anyone could look, and are spared this write.
      if (!held.reported)
        this.#reports.add({ record: { ...record, status: 'running' } }).catch(() => {});
      held.reported = true;
    }
    for (const lane of backlogs.lanes.values()) this.wake(lane);
  }

  async #claim(lane: Lane, count: number): Promise<void> {
    const { store, catalog } = this.#options;
    lane.claiming = true;
    // A call that is enqueued meanwhile lowers this again. After a failure, the survey does.
    lane.due_at = Infinity;
    try {
      const now = Date.now();
      const calls = await store.claim(lane.fn_id, count, now, LEASE_MS);
      if (calls.length === count) lane.due_at = 0;
      // Another agent may have enqueued for a function, or a tag, that we have yet to hear of.
      const isNews = !catalog.view.fns.get(lane.fn_id) || calls.some(({ input }) => input.tag);
      if (isNews) await catalog.refresh();
      for (const call of calls) {
        // Our own lease may have run out while the database was unavailable.
        if (this.#held.has(call.record.id)) continue;
        this.#track(this.#deliver(lane, { call, leaseEndsAt: now + LEASE_MS, reported: false }));
      }
    } catch {
      // The survey, which logs that the database is unavailable, brings these calls up again.
    }
    lane.claiming = false;
    this.wake(lane);
  }

  async #deliver(lane: Lane, held: Held): Promise<void> {
    const { backlogs, delivery } = this.#options;
    const { call } = held;
    const size = queuedSize(call.input);
    this.#held.set(call.record.id, held);
    backlogs.hold(lane, size, 1);
    // Without its lease the call may be running on another agent.
    const isAbandoned = (): boolean =>
      this.#stopping || Date.now() > held.leaseEndsAt - LEASE_MARGIN_MS;
    const delivered = await delivery.deliver(call, isAbandoned);
    this.#noteBlockage(lane, delivered);
    await this.#report(delivered);
    this.#held.delete(call.record.id);
    backlogs.hold(lane, size, -1);
    if (!delivered.blockedBy) lane.pace++;

    const { retryAt, next } = delivered;
    if (retryAt === undefined) backlogs.count(lane, size, -1);
    if (next) {
      const nextLane = backlogs.lane(next.record.fn_id);
      backlogs.count(nextLane, queuedSize(next.input), 1);
      this.wake(nextLane, 0);
    }
    this.wake(lane, retryAt);
  }

  #noteBlockage(lane: Lane, { record, blockedBy: reason }: Delivered): void {
    const { catalog, log } = this.#options;
    if (record.started_at) lane.blocked = undefined;
    if (!reason) return;
    if (lane.blocked?.reason !== reason) {
      const fn = `${catalog.view.apps.get(record.app_id)?.name}/${record.fn_name}`;
      log.warn(`the queued calls of ${fn} wait for an agent that can run them: ${reason}`);
    }
    lane.blocked = { reason, retryAt: Date.now() + BLOCKED_MS };
  }

  /** Tries until it is stored. If the agent stops first, the call runs again. */
  async #report(progress: Progress): Promise<void> {
    for (;;) {
      try {
        return await this.#reports.add(progress);
      } catch {
        if (this.#stopping) return;
        await sleep(SURVEY_MS);
      }
    }
  }

  #track(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }
}
