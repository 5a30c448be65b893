import type { Logger } from 'winston';
import type { Catalog } from '../catalog/catalog';
import { BUSY_BATCH, GroupCommit } from '../database/group-commit';
import { type Lease, LEASE_MS, type Work } from '../leases/lease';
import { Recounts } from '../leases/recounts';
import { type Arrival, GATHER_MS, Scheduler } from '../leases/scheduler';
import { type Clock, repeat, sleep } from '../system/clock';
import type { Placement } from '../volumes/placement';
import type { Delivered } from './attempts';
import type { Backlogs, FunctionQueue } from './backlogs';
import type { Chains } from './chains';
import type { Delivery } from './delivery';
import {
  type Backlog,
  type ClaimedCall,
  FIRST_FENCE,
  type NewCall,
  queuedSize,
  type Report,
} from './store/types';
import type { QueueStore } from './store/queue';

const POLL_MS = 1000;
const TICK_MS = 100;
/** How long a function that this agent cannot start is left alone before it is tried again. */
const BLOCKED_MS = 1000;

export interface WorkerParts {
  store: QueueStore;
  backlogs: Backlogs;
  delivery: Delivery;
  chains: Chains;
  catalog: Catalog;
  /** Without it, every function may run here. */
  placement?: Placement;
  clock: Clock;
  log: Logger;
}

type LeasedCall = ClaimedCall & { id: string; fn_id: string };

interface Held {
  lease: Lease<LeasedCall>;
  /** Whether the store has been told that it runs, or of its end. */
  isReported: boolean;
  /** Tells the function, while it runs, that the call has been cancelled. */
  onCancel?: () => void;
}

/** The queue's calls as work for the scheduler: has them delivered, and stores how they ended. */
export class QueueWorker implements Work<LeasedCall> {
  readonly name = 'queued calls';
  readonly pollMs = POLL_MS;
  readonly scheduler: Scheduler<LeasedCall>;
  readonly #parts: WorkerParts;
  readonly #held = new Map<string, Held>();
  readonly #reports: GroupCommit<Report>;
  readonly #recounts: Recounts<Backlog>;
  #hasPredecessor = false;

  constructor(parts: WorkerParts) {
    const { store } = parts;
    this.#parts = parts;
    this.scheduler = new Scheduler(this, parts);
    this.#recounts = new Recounts(
      (fnIds) => store.backlogs(fnIds),
      ({ calls }) => calls,
    );
    // A call's later report replaces its earlier one.
    const latest = (all: Report[]): Report[] => [
      ...new Map(all.map((one) => [one.record.id, one])).values(),
    ];
    this.#reports = new GroupCommit(
      (reports) => store.report(latest(reports)),
      () => sleep(parts.clock, GATHER_MS),
    );
  }

  /** With `hasPredecessor`, an older process of this agent still holds calls, and finishes them. */
  async start(signal: AbortSignal, hasPredecessor = false): Promise<void> {
    this.#hasPredecessor = hasPredecessor;
    // The limits of the queue hold from the first request on.
    await this.#count();
    await this.scheduler.start();
    void repeat('watch queued calls', TICK_MS, { ...this.#parts, signal }, () => this.#tick());
  }

  /** Delivers again a call whose job has been adopted. Says whether it is this agent's to deliver. */
  async resume(id: string): Promise<boolean> {
    const { store, clock } = this.#parts;
    const now = clock.now();
    const [call] = await store.reclaim(id, now, LEASE_MS);
    if (call) this.scheduler.take({ ...call, id, fn_id: call.record.fn_id }, now + LEASE_MS);
    return call !== undefined;
  }

  /** Stores new calls. Those that this agent can begin on at once are claimed in the same commit. */
  async enqueue(calls: NewCall[]): Promise<void> {
    const { store } = this.#parts;
    const arrivals = new Map<string, Arrival<LeasedCall> | undefined>();
    for (const call of calls) {
      const { fn_id } = call.record;
      if (call.dueAt !== undefined || call.tick) continue;
      if (!arrivals.has(fn_id)) arrivals.set(fn_id, this.scheduler.claimOnArrival(fn_id));
      const arrival = arrivals.get(fn_id);
      if (arrival && arrival.room-- > 0)
        call.lease = { holder: store.holder, until: arrival.until };
    }
    let claimed: LeasedCall[] = [];
    try {
      await store.enqueue(calls);
      claimed = calls
        .filter(({ lease, duplicateOf }) => lease && !duplicateOf)
        .map(({ record, input }) => ({
          record,
          input,
          id: record.id,
          fn_id: record.fn_id,
          fence: FIRST_FENCE,
        }));
    } finally {
      for (const [fnId, arrival] of arrivals)
        arrival?.settle(claimed.filter(({ fn_id }) => fn_id === fnId));
    }
  }

  /** Takes note of calls that were stored together with something else. */
  noteQueued(calls: NewCall[]): void {
    const { backlogs } = this.#parts;
    for (const { record, input } of calls)
      backlogs.count(backlogs.of(record.fn_id), queuedSize(input), 1);
    for (const fnId of new Set(calls.map(({ record }) => record.fn_id)))
      this.scheduler.wake(fnId, 0);
  }

  /** Stops a call that has been cancelled in the store, if this agent has it. */
  noteCancelled(id: string): void {
    const held = this.#held.get(id);
    held?.lease.extend(0);
    held?.onCancel?.();
  }

  async findDue(): ReturnType<Work<LeasedCall>['findDue']> {
    const { store, catalog } = this.#parts;
    const due = await this.#count();
    for (const one of due) {
      if (await catalog.hasFn(one.fn_id)) continue;
      // The calls of a deleted function are cancelled as they are delivered.
      await store.hasten(one.fn_id);
      one.due_at = 0;
    }
    return due;
  }

  room(fnId: string): number {
    const { backlogs, chains, clock, catalog, placement } = this.#parts;
    const fn = placement && catalog.view.fns.get(fnId);
    if (fn && !placement.isHere(fn)) return 0;
    const queue = backlogs.of(fnId);
    return (queue.blocked?.retryAt ?? 0) > clock.now()
      ? 0
      : backlogs.room(queue, chains.limit(fnId));
  }

  async claim(fnId: string, count: number, now: number, leaseMs: number): Promise<LeasedCall[]> {
    const { store, catalog } = this.#parts;
    const calls = await store.claim(fnId, count, now, leaseMs);
    // Another agent may have enqueued for a function, or a tag, that we have yet to hear of.
    if (!catalog.view.fns.get(fnId) || calls.some(({ input }) => input.tag))
      await catalog.refresh();
    return calls.map((call) => ({ ...call, id: call.record.id, fn_id: fnId }));
  }

  async renew(calls: LeasedCall[], until: number): Promise<Set<string>> {
    const { store } = this.#parts;
    const renewed = new Set(await store.renew(calls, until));
    const lost = calls.filter(({ id }) => !renewed.has(id) && this.#held.get(id)?.onCancel);
    if (lost.length > 0)
      for (const id of await store.cancelled(lost.map(({ id }) => id))) this.noteCancelled(id);
    return renewed;
  }

  async releaseAll(): Promise<void> {
    if (!this.#hasPredecessor) await this.#parts.store.releaseAll([...this.#held.keys()]);
  }

  async perform(lease: Lease<LeasedCall>): Promise<number | undefined> {
    const { backlogs, delivery } = this.#parts;
    const { item: call } = lease;
    const queue = backlogs.of(call.fn_id);
    const size = queuedSize(call.input);
    const held: Held = { lease, isReported: false };
    this.#held.set(call.id, held);
    backlogs.hold(queue, size, 1);
    const onCancel = (listener: () => void): (() => void) => {
      held.onCancel = listener;
      return () => (held.onCancel = undefined);
    };
    const delivered = await delivery.deliver(call, () => lease.isLost, onCancel);
    held.isReported = true;
    this.#noteBlockage(queue, delivered);
    await this.#report(delivered, call, this.#mayWait(queue, delivered));
    this.#held.delete(call.id);
    backlogs.hold(queue, size, -1);
    if (!delivered.blockedBy) queue.recentlySettled++;
    if (delivered.retryAt === undefined) backlogs.count(queue, size, -1);
    if (delivered.next) this.noteQueued([delivered.next]);
    delivery.settled(delivered);
    return delivered.retryAt;
  }

  async #count(): ReturnType<QueueStore['dueTimes']> {
    const { store, backlogs, clock } = this.#parts;
    const due = await store.dueTimes();
    backlogs.update(
      ...(await this.#recounts.take(
        due.map(({ fn_id }) => fn_id),
        clock.now(),
      )),
    );
    return due;
  }

  #tick(): void {
    const { backlogs } = this.#parts;
    for (const queue of backlogs.byFunction.values()) {
      queue.running = 0;
      queue.recentlySettled /= 2;
    }
    for (const held of this.#held.values()) {
      const { record, fence } = held.lease.item;
      if (!record.started_at || record.completed_at) continue;
      backlogs.of(record.fn_id).running++;
      // Most calls end before anyone could look, and are spared this write.
      if (!held.isReported)
        this.#reports.add({ record: { ...record, status: 'running' }, fence }).catch(() => {});
      held.isReported = true;
    }
  }

  #noteBlockage(queue: FunctionQueue, { record, blockedBy: reason }: Delivered): void {
    const { catalog, clock, log } = this.#parts;
    if (record.started_at) queue.blocked = undefined;
    if (!reason) return;
    if (queue.blocked?.reason !== reason) {
      const fn = `${catalog.view.apps.get(record.app_id)?.name}/${record.fn_name}`;
      log.warn(`the queued calls of ${fn} wait for an agent that can run them: ${reason}`);
    }
    queue.blocked = { reason, retryAt: clock.now() + BLOCKED_MS };
  }

  /** The end of a busy function's call can wait for those of others, unless something follows from it. */
  #mayWait(queue: FunctionQueue, { record, next, start, retryAt }: Delivered): boolean {
    if (next || start || retryAt !== undefined || record.trigger_type === 'workflow') return false;
    return (
      queue.recentlySettled >= BUSY_BATCH && this.#parts.chains.limit(record.fn_id) === Infinity
    );
  }

  /** Tries until it is stored. If the agent stops first, the call runs again. */
  async #report(delivered: Delivered, call: LeasedCall, mayWait: boolean): Promise<void> {
    for (;;) {
      const { fence } = call;
      try {
        await this.#reports.add({ fence, ...delivered }, mayWait);
        // If we claimed the call again meanwhile, that report was refused.
        if (fence === call.fence) return;
      } catch {
        if (this.scheduler.isStopping) return;
        await sleep(this.#parts.clock, POLL_MS);
      }
    }
  }
}
