import { type CallRecord, type Reply } from '../../../common';
import { type Database, type Db, inChunks } from '../../database/database';
import { type KeyedCall, takeKeys } from './idempotency-keys';
import { eraseCredentials, eraseInputs, loadPayloads, type Payloads, saveCalls } from '../../calls/store/records';
import { type Outcome, type RunStart, sendOutcomes, startRuns } from '../../workflows/store/run-messages';

export interface QueuedCall {
  record: CallRecord;
  input: NonNullable<Payloads['input']>;
}

export interface NewCall
  extends QueuedCall, Omit<KeyedCall, 'input'>, Pick<Payloads, 'redacted_input'> {
  /** Its place in the queue; by default, the time of its creation. */
  dueAt?: number;
  /** The finished call that it runs again, which is marked as retried. */
  retries?: CallRecord;
  /** The call is dropped if this tick of its schedule, or a later one, was ever enqueued. */
  tick?: { trigger_id: string; time: number };
}

/** What became of a claimed call. */
export interface Progress extends Outcome {
  /** When to try again; with a `pending` record. */
  retryAt?: number;
  output?: Reply;
  /** The next call of its chain. */
  next?: NewCall;
  /** It leaves the queue unfinished, as a run of a workflow. */
  start?: RunStart;
  /** Its function has been deleted, so it can never run again. */
  isOrphan?: boolean;
}

/** What a call counts towards the queue's limits. */
export function queuedSize({ url, headers, body }: Omit<QueuedCall['input'], 'depth'>): number {
  return headers.reduce((size, text) => size + text.length, url.length + body.length);
}

export interface Backlog {
  fn_id: string;
  calls: number;
  bytes: number;
  largest: number;
  due_at: number;
}

/**
 * The durable queue. A claim is a lease: it moves the call's due time into the future, so a call
 * whose holder dies simply falls due again. Only the holder can settle a call.
 */
export class QueueStore {
  readonly #database: Database;
  readonly #holder: string;

  constructor(database: Database, holder: string) {
    this.#database = database;
    this.#holder = holder;
  }

  enqueue(calls: NewCall[]): Promise<void> {
    return this.#database.sharedTransaction((db) => enqueueCalls(db, calls));
  }

  claim(fnId: string, count: number, now: number, leaseMs: number): Promise<QueuedCall[]> {
    return this.#database.sharedTransaction(async (db) => {
      const due = await db
        .selectFrom('call_queue')
        .select('call_id')
        .where('fn_id', '=', fnId)
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .orderBy('call_id')
        .limit(count)
        .$if(this.#database.shared, (query) => query.forUpdate().skipLocked())
        .execute();
      const ids = due.map(({ call_id }) => call_id);
      if (ids.length === 0) return [];
      await db
        .updateTable('call_queue')
        .set({ due_at: now + leaseMs, holder: this.#holder })
        .where('call_id', 'in', ids)
        .execute();
      const payloads = await loadPayloads(db, ids, Number.MAX_SAFE_INTEGER);
      const rows = await db
        .selectFrom('call_records')
        .select(['id', 'doc'])
        .where('id', 'in', ids)
        .orderBy('id')
        .execute();
      return rows.map(({ id, doc }) => ({
        record: JSON.parse(doc) as CallRecord,
        input: payloads.get(id)?.input as QueuedCall['input'],
      }));
    });
  }

  /** Extends the leases that this agent still holds, and says which those are. */
  async renew(ids: string[], until: number): Promise<string[]> {
    const renewed: string[] = [];
    for (const chunk of inChunks(ids)) {
      const rows = await this.#database.run((db) =>
        this.#held(db)
          .set({ due_at: until })
          .where('call_id', 'in', chunk)
          .returning('call_id')
          .execute(),
      );
      renewed.push(...rows.map(({ call_id }) => call_id));
    }
    return renewed;
  }

  /** Those of these calls that have been cancelled. */
  async cancelled(ids: string[]): Promise<string[]> {
    const found: string[] = [];
    for (const chunk of inChunks(ids)) {
      const rows = await this.#database.run((db) =>
        db
          .selectFrom('call_records')
          .select('id')
          .where('id', 'in', chunk)
          .where('status', '=', 'cancelled')
          .execute(),
      );
      found.push(...rows.map(({ id }) => id));
    }
    return found;
  }

  /** Gives up every lease, as when an agent starts again after a crash. */
  async releaseAll(): Promise<void> {
    await this.#database.run((db) => this.#held(db).set({ due_at: 0, holder: null }).execute());
  }

  /** Makes the calls of a function that wait for a delay or a retry due now. */
  async hasten(fnId: string): Promise<void> {
    await this.#database.run((db) => {
      const waiting = db
        .selectFrom('call_queue')
        .select('call_id')
        .where('fn_id', '=', fnId)
        .where('due_at', '>', Date.now())
        .where('holder', 'is', null)
        .$if(this.#database.shared, (query) => query.forUpdate().skipLocked());
      return db
        .updateTable('call_queue')
        .set({ due_at: 0 })
        .where('call_id', 'in', waiting)
        .execute();
    });
  }

  /** Records progress on calls that this agent still holds; each call at most once. */
  report(reports: Progress[]): Promise<void> {
    return this.#database.sharedTransaction(async (db) => {
      const held = await db
        .selectFrom('call_queue')
        .select('call_id')
        .where('holder', '=', this.#holder)
        .where(
          'call_id',
          'in',
          reports.map(({ record }) => record.id),
        )
        .$if(this.#database.shared, (query) => query.orderBy('call_id').forUpdate())
        .execute();
      const ours = new Set(held.map(({ call_id }) => call_id));
      const accepted = reports.filter(({ record }) => ours.has(record.id));
      const gone: string[] = [];
      for (const { record, retryAt, start } of accepted) {
        if (retryAt !== undefined) {
          const postponed = this.#held(db).set({ due_at: retryAt, holder: null });
          await postponed.where('call_id', '=', record.id).execute();
        } else if (start || isFinished(record)) gone.push(record.id);
      }
      if (gone.length > 0) await db.deleteFrom('call_queue').where('call_id', 'in', gone).execute();
      await saveProgress(db, accepted);
    });
  }

  backlogs(): Promise<Backlog[]> {
    return this.#database.run((db) =>
      db
        .selectFrom('call_queue')
        .groupBy('fn_id')
        .select(({ fn }) => [
          'fn_id',
          fn.countAll<number>().as('calls'),
          fn.sum<number>('size').as('bytes'),
          fn.max('size').as('largest'),
          fn.min('due_at').as('due_at'),
        ])
        .execute(),
    );
  }

  #held(db: Db) {
    return db.updateTable('call_queue').where('holder', '=', this.#holder);
  }
}

export function isFinished({ status }: CallRecord): boolean {
  return status !== 'pending' && status !== 'running';
}

/** Adds calls to the queue, except those that repeat a key or a tick. */
export async function enqueueCalls(db: Db, calls: NewCall[]): Promise<void> {
  const fresh: NewCall[] = [];
  await takeKeys(db, calls);
  for (const call of calls) {
    if (!call.duplicateOf && (!call.tick || (await winsTick(db, call.tick)))) fresh.push(call);
  }
  await insert(db, fresh);
}

/** Stores how these calls stand, and all that follows from that. */
export async function saveProgress(db: Db, reports: Progress[]): Promise<void> {
  const idsOf = (some: Progress[]): string[] => some.map(({ record }) => record.id);
  const isDropped = ({ record }: Progress): boolean =>
    record.http_step === true && isFinished(record);
  const kept = reports.filter((one) => !isDropped(one));
  await saveCalls(db, kept);
  for (const ids of inChunks(idsOf(reports.filter(isDropped)))) {
    await db.deleteFrom('call_records').where('id', 'in', ids).execute();
  }
  await eraseCredentials(db, idsOf(kept.filter(({ record }) => record.status === 'success')));
  await eraseInputs(db, idsOf(kept.filter(({ isOrphan }) => isOrphan)));
  await insert(
    db,
    reports.flatMap(({ next }) => next ?? []),
  );
  await startRuns(
    db,
    reports.flatMap(({ record, start }) => (start ? { record, ...start } : [])),
  );
  await sendOutcomes(
    db,
    reports.filter(({ record }) => isFinished(record)),
  );
}

async function insert(db: Db, calls: NewCall[]): Promise<void> {
  const retried = new Map<string, { record: CallRecord }>();
  for (const { record, retries } of calls) {
    if (retries) retried.set(retries.id, { record: { ...retries, retried_as: record.id } });
  }
  await saveCalls(db, [...calls, ...retried.values()]);
  for (const chunk of inChunks(calls)) {
    const rows = chunk.map(({ record, input, dueAt }) => ({
      call_id: record.id,
      fn_id: record.fn_id,
      size: queuedSize(input),
      due_at: dueAt ?? record.created_at,
      holder: null,
    }));
    await db.insertInto('call_queue').values(rows).execute();
  }
}

async function winsTick(
  db: Db,
  { trigger_id, time }: NonNullable<NewCall['tick']>,
): Promise<boolean> {
  const won = await db
    .insertInto('schedule_ticks')
    .values({ trigger_id, last_tick: time })
    .onConflict((conflict) =>
      conflict
        .column('trigger_id')
        .doUpdateSet({ last_tick: time })
        .where('schedule_ticks.last_tick', '<', time),
    )
    .returning('trigger_id')
    .execute();
  return won.length > 0;
}
