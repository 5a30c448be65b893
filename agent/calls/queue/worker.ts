import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import type { Catalog } from '../../catalog/catalog';
import type { Progress, QueuedCall, QueueStore } from '../../store/queue';
import { repeat } from '../../repeat';
import type { Backlogs, Lane } from './backlogs';
import type { Delivery } from './delivery';
import { GroupCommit } from './group-commit';

const LEASE_MS = 8000;
const RENEW_MS = 2000;
const SURVEY_MS = 1000;
const TICK_MS = 100;

interface Held {
  call: QueuedCall;
  /** Whether the store has been told that it runs, or of its end. */
  reported: boolean;
}

/** Claims due calls, has them delivered, keeps their leases alive, and stores how they ended. */
export class QueueWorker {
  readonly #held = new Map<string, Held>();
  readonly #tasks = new Set<Promise<unknown>>();
  readonly #stopped = new AbortController();
  readonly #reports: GroupCommit<Progress>;
  #stopping = false;

  constructor(
    private readonly store: QueueStore,
    private readonly backlogs: Backlogs,
    private readonly delivery: Delivery,
    private readonly catalog: Catalog,
  ) {
    // A call's later report replaces its earlier one.
    const latest = (all: Progress[]): Progress[] => [
      ...new Map(all.map((one) => [one.record.id, one])).values(),
    ];
    this.#reports = new GroupCommit((reports) => store.report(latest(reports)));
  }

  get isIdle(): boolean {
    return this.#tasks.size === 0;
  }

  async start(log: Logger): Promise<void> {
    const { store, backlogs } = this;
    const chores = { signal: this.#stopped.signal, log };
    // If this fails, as on a full disk, the leases still run out.
    await store.releaseAll().catch(() => {});
    backlogs.update(await store.backlogs());
    void repeat('read the queue', SURVEY_MS, chores, async () =>
      backlogs.update(await store.backlogs()),
    );
    void repeat('renew leases', RENEW_MS, chores, () =>
      store.renew([...this.#held.keys()], Date.now() + LEASE_MS),
    );
    void repeat('run the queue', TICK_MS, chores, () => this.#tick());
  }

  /** Looks for work for a function, which has a call due at `dueAt`. */
  wake(lane: Lane, dueAt = Infinity): void {
    lane.due_at = Math.min(lane.due_at, dueAt);
    if (this.#stopping || lane.claiming || lane.due_at > Date.now()) return;
    const room = this.backlogs.room(lane);
    if (room > 0) this.#track(this.#claim(lane, room));
  }

  /** Claims no more, gives back the calls that wait, and resolves when the rest have ended. */
  async stop(): Promise<void> {
    this.#stopping = true;
    while (this.#tasks.size > 0) await Promise.all(this.#tasks);
    this.#stopped.abort();
  }

  #tick(): void {
    for (const lane of this.backlogs.lanes.values()) [lane.running, lane.pace] = [0, lane.pace / 2];
    for (const held of this.#held.values()) {
      const { record } = held.call;
      if (!record.started_at || record.completed_at) continue;
      this.backlogs.lane(record.fn_id).running++;
      // Most calls end before anyone could look, and are spared this write.
      if (!held.reported)
        this.#reports.add({ record: { ...record, status: 'running' } }).catch(() => {});
      held.reported = true;
    }
    for (const lane of this.backlogs.lanes.values()) this.wake(lane);
  }

  async #claim(lane: Lane, count: number): Promise<void> {
    lane.claiming = true;
    // A call that is enqueued meanwhile lowers this again. After a failure, the survey does.
    lane.due_at = Infinity;
    try {
      const calls = await this.store.claim(lane.fn_id, count, Date.now(), LEASE_MS);
      if (calls.length === count) lane.due_at = 0;
      // Another agent may have enqueued for a function, or a tag, that we have yet to hear of.
      const isNews = !this.catalog.view.fns.get(lane.fn_id) || calls.some(({ input }) => input.tag);
      if (isNews) await this.catalog.refresh();
      // Our own lease may have run out while the database was away.
      for (const call of calls)
        if (!this.#held.has(call.record.id)) this.#track(this.#deliver(lane, call));
    } catch {
      // The survey, which logs that the database is away, brings these calls up again.
    }
    lane.claiming = false;
    this.wake(lane);
  }

  async #deliver(lane: Lane, call: QueuedCall): Promise<void> {
    const { backlogs } = this;
    const size = call.input.body.length;
    this.#held.set(call.record.id, { call, reported: false });
    backlogs.hold(lane, size, 1);
    const progress = await this.delivery.deliver(call, () => this.#stopping);
    await this.#report(progress);
    this.#held.delete(call.record.id);
    backlogs.hold(lane, size, -1);
    lane.pace++;
    const { retryAt, next } = progress;
    if (retryAt === undefined) backlogs.count(lane, size, -1);
    this.wake(lane, retryAt);
    if (!next) return;
    const nextLane = backlogs.lane(next.record.fn_id);
    backlogs.count(nextLane, next.input.body.length, 1);
    this.wake(nextLane, 0);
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
