import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import type { Catalog } from '../catalog/catalog';
import { repeat } from '../system/repeat';
import type { Effects } from '../workflows/store/call-control';
import {
  isFinished,
  type NewCall,
  type Progress,
  type QueuedCall,
  queuedSize,
  type QueueStore,
} from './store/queue';
import type { RunRef } from '../workflows/store/run-rows';
import type { Backlogs, FunctionQueue } from './backlogs';
import type { Chains } from './chains';
import type { Delivered, Delivery } from './delivery';
import { BUSY_BATCH, GroupCommit } from '../database/group-commit';

const LEASE_MS = 8000;
/** No call starts this near the end of its lease, since agents' clocks differ. */
const LEASE_MARGIN_MS = 1000;
const RENEW_MS = 2000;
const POLL_MS = 1000;
const TICK_MS = 100;
/** A busy queue waits this long between claims, and between reports: their cost is mostly fixed. */
const GATHER_MS = 15;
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
  /** Tells the function, while it runs, that the call has been cancelled. */
  onCancel?: () => void;
}

/** Claims due calls, has them delivered, keeps their leases alive, and stores how they ended. */
export class QueueWorker {
  /** Is told of a workflow's run that has been given something to do. */
  onRunDue: (run: RunRef) => void = () => {};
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
    this.#reports = new GroupCommit((reports) => options.store.report(latest(reports)), GATHER_MS);
  }

  get isIdle(): boolean {
    return this.#tasks.size === 0;
  }

  async start(): Promise<void> {
    const { store, backlogs, log } = this.#options;
    const loopOptions = { signal: this.#stopped.signal, log };
    // If this fails, as on a full disk, the leases still run out.
    await store.releaseAll().catch(() => {});
    backlogs.update(await store.backlogs());
    void repeat('read the queue', POLL_MS, loopOptions, () => this.#poll());
    void repeat('renew leases', RENEW_MS, loopOptions, () => this.#renew());
    void repeat('run the queue', TICK_MS, loopOptions, () => this.#tick());
  }

  /** Looks for work for a function, which has a call due at `dueAt`. */
  wake(queue: FunctionQueue, dueAt = Infinity): void {
    const { backlogs, chains } = this.#options;
    queue.due_at = Math.min(queue.due_at, dueAt);
    const notBefore = Math.max(queue.due_at, queue.blocked?.retryAt ?? 0);
    if (this.#stopping || queue.claiming || notBefore > Date.now()) return;
    const room = backlogs.room(queue, chains.limit(queue.fn_id));
    if (room > 0) this.#track(this.#claim(queue, room));
  }

  /** Acts on what this agent has committed outside the queue's own transactions. */
  apply({ queued, cancelled, woken }: Effects): void {
    for (const { id } of cancelled) this.#cancel(id);
    this.#noteQueued(queued);
    for (const run of woken) this.onRunDue(run);
  }

  /** Claims no more, gives back the calls that wait, and resolves when the rest have ended. */
  async stop(): Promise<void> {
    this.#stopping = true;
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
    this.#stopped.abort();
  }

  async #poll(): Promise<void> {
    const { store, backlogs, catalog } = this.#options;
    const stored = await store.backlogs();
    backlogs.update(stored);
    for (const { fn_id } of stored) {
      // Another agent may have made a function that we have yet to hear of.
      if (!catalog.view.fns.get(fn_id)) await catalog.refresh();
      if (catalog.view.fns.get(fn_id)) continue;
      // The calls of a deleted function are cancelled as they are delivered.
      await store.hasten(fn_id);
      this.wake(backlogs.of(fn_id), 0);
    }
  }

  async #renew(): Promise<void> {
    const held = [...this.#held];
    const until = Date.now() + LEASE_MS;
    const ids = held.map(([id]) => id);
    const renewed = new Set(await this.#options.store.renew(ids, until));
    for (const [id, one] of held) one.leaseEndsAt = renewed.has(id) ? until : 0;
    const lost = ids.filter((id) => !renewed.has(id) && this.#held.get(id)?.onCancel);
    if (lost.length > 0)
      for (const id of await this.#options.store.cancelled(lost)) this.#cancel(id);
  }

  #cancel(id: string): void {
    const held = this.#held.get(id);
    if (!held) return;
    held.leaseEndsAt = 0;
    held.onCancel?.();
  }

  #noteQueued(calls: NewCall[]): void {
    const { backlogs } = this.#options;
    const queues = new Set<FunctionQueue>();
    for (const { record, input } of calls) {
      const queue = backlogs.of(record.fn_id);
      backlogs.count(queue, queuedSize(input), 1);
      queues.add(queue);
    }
    for (const queue of queues) this.wake(queue, 0);
  }

  #tick(): void {
    const { backlogs } = this.#options;
    for (const queue of backlogs.byFunction.values()) {
      queue.running = 0;
      queue.recentlySettled /= 2;
    }
    for (const held of this.#held.values()) {
      const { record } = held.call;
      if (!record.started_at || record.completed_at || record.workflow) continue;
      backlogs.of(record.fn_id).running++;
      // Most calls end before anyone could look, and are spared this write.
      if (!held.reported)
        this.#reports.add({ record: { ...record, status: 'running' } }).catch(() => {});
      held.reported = true;
    }
    for (const queue of backlogs.byFunction.values()) this.wake(queue);
  }

  async #claim(queue: FunctionQueue, count: number): Promise<void> {
    const { store, catalog } = this.#options;
    queue.claiming = true;
    // A call that is enqueued meanwhile lowers this again. After a failure, the poll does.
    queue.due_at = Infinity;
    try {
      const now = Date.now();
      const calls = await store.claim(queue.fn_id, count, now, LEASE_MS);
      if (calls.length === count) queue.due_at = 0;
      // Another agent may have enqueued for a function, or a tag, that we have yet to hear of.
      const isUnknown = !catalog.view.fns.get(queue.fn_id) || calls.some(({ input }) => input.tag);
      if (isUnknown) await catalog.refresh();
      for (const call of calls) {
        // Our own lease may have run out while the database was unavailable.
        if (this.#held.has(call.record.id)) continue;
        this.#track(this.#deliver(queue, { call, leaseEndsAt: now + LEASE_MS, reported: false }));
      }
      if (calls.length >= BUSY_BATCH) await sleep(GATHER_MS);
    } catch {
      // The poll, which logs that the database is unavailable, brings these calls up again.
    }
    queue.claiming = false;
    this.wake(queue);
  }

  async #deliver(queue: FunctionQueue, held: Held): Promise<void> {
    const { backlogs, delivery } = this.#options;
    const { call } = held;
    const size = queuedSize(call.input);
    this.#held.set(call.record.id, held);
    backlogs.hold(queue, size, 1);
    // Without its lease the call may be running on another agent.
    const isAbandoned = (): boolean =>
      this.#stopping || Date.now() > held.leaseEndsAt - LEASE_MARGIN_MS;
    const onCancel = (listener: () => void): (() => void) => {
      held.onCancel = listener;
      return () => (held.onCancel = undefined);
    };
    const delivered = await delivery.deliver(call, isAbandoned, onCancel);
    this.#noteBlockage(queue, delivered);
    await this.#report(delivered);
    this.#held.delete(call.record.id);
    backlogs.hold(queue, size, -1);
    if (!delivered.blockedBy) queue.recentlySettled++;

    const { record, retryAt, next, start } = delivered;
    if (retryAt === undefined) backlogs.count(queue, size, -1);
    if (start) backlogs.countRuns({ fn_id: record.fn_id, runs: 1, bytes: size });
    if (next) this.#noteQueued([next]);
    if (start) this.onRunDue(record);
    else if (record.run && isFinished(record)) this.onRunDue(record.run);
    this.wake(queue, retryAt);
  }

  #noteBlockage(queue: FunctionQueue, { record, blockedBy: reason }: Delivered): void {
    const { catalog, log } = this.#options;
    if (record.started_at) queue.blocked = undefined;
    if (!reason) return;
    if (queue.blocked?.reason !== reason) {
      const fn = `${catalog.view.apps.get(record.app_id)?.name}/${record.fn_name}`;
      log.warn(`the queued calls of ${fn} wait for an agent that can run them: ${reason}`);
    }
    queue.blocked = { reason, retryAt: Date.now() + BLOCKED_MS };
  }

  /** Tries until it is stored. If the agent stops first, the call runs again. */
  async #report(progress: Progress): Promise<void> {
    for (;;) {
      try {
        return await this.#reports.add(progress);
      } catch {
        if (this.#stopping) return;
        await sleep(POLL_MS);
      }
    }
  }

  #track(task: Promise<void>): void {
    this.#tasks.add(task);
    void task.then(() => this.#tasks.delete(task));
  }
}
