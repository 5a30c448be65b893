import { sql } from 'kysely';
import {
  type CallRecord,
  type HeaderList,
  isFinished,
  type Reply,
  type Revision,
} from '../../../common';
import { type Database, type Db, inChunks } from '../../database/database';
import { type KeyedCall, takeKeys } from './idempotency-keys';
import {
  eraseCredentials,
  eraseInputs,
  loadPayloads,
  loadRecords,
  type Payloads,
  saveCalls,
} from '../../calls/store/records';
import { functionsIn } from '../../leases/recounts';

export const FIRST_FENCE = 1;

export interface QueuedCall {
  record: CallRecord;
  input: NonNullable<Payloads['input']>;
}

export interface NewCall
  extends QueuedCall, Omit<KeyedCall, 'input'>, Pick<Payloads, 'redacted_input'> {
  /** Its place in the queue; by default, the time of its creation. */
  dueAt?: number;
  /** Set if it is claimed as it is stored. */
  lease?: { holder: string; until: number };
  /** The finished call that it runs again, which is marked as retried. */
  retries?: CallRecord;
  /** The call is dropped if this tick of its schedule, or a later one, was ever enqueued. */
  tick?: { trigger_id: string; time: number };
}

export interface ClaimedCall extends QueuedCall {
  fence: number;
}

/** What the calls and events of a run inherit from the request that began it. */
export interface RunOrigin {
  depth: number;
  breadth: number;
  traceHeaders: HeaderList;
  /** What the request counted in the queue. A run that 0.2.0 began has none. */
  size?: number;
}

/** What became of a call. */
export interface Progress {
  record: CallRecord;
  /** When to try again; with a `pending` record. */
  retryAt?: number;
  /** The reply as it may be shown. */
  output?: Reply;
  /** For the run that waits for it: the reply as the function gave it, secrets and all. */
  reply?: Buffer;
  /** What is stored in place of `reply`, if that holds a secret. */
  sealedReply?: Buffer;
  /** For the run that waits for it: the detail of a fault, which its body leaves out. */
  detail?: string;
  /** The next call of its chain. */
  next?: NewCall;
  /** It leaves the queue unfinished, as a run that its kind of function keeps. */
  start?: { revision: Revision; origin: RunOrigin };
  /** Its function has been deleted, so it can never run again. */
  isOrphan?: boolean;
}

export type Report = Progress & Pick<ClaimedCall, 'fence'>;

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

/** The durable queue. Only the agent that made a call's latest claim can settle it. */
export class QueueStore {
  readonly #database: Database;
  readonly holder: string;
  readonly #save: typeof saveProgress;

  /** `save` is `saveProgress`, with whatever else must happen in the same transaction. */
  constructor(database: Database, holder: string, save: typeof saveProgress) {
    this.#database = database;
    this.holder = holder;
    this.#save = save;
  }

  enqueue(calls: NewCall[]): Promise<void> {
    return this.#database.sharedTransaction((db) => enqueueCalls(db, calls));
  }

  claim(fnId: string, count: number, now: number, leaseMs: number): Promise<ClaimedCall[]> {
    return this.#database.sharedTransaction(async (db) => {
      const due = await db
        .selectFrom('call_queue')
        .select(['call_id', 'fence'])
        .where('fn_id', '=', fnId)
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .orderBy('call_id')
        .limit(count)
        .$if(db.isShared, (query) => query.forUpdate().skipLocked())
        .execute();
      const fences = new Map(due.map(({ call_id, fence }) => [call_id, fence + 1]));
      const ids = [...fences.keys()];
      if (ids.length === 0) return [];
      await db
        .updateTable('call_queue')
        .set({ due_at: now + leaseMs, holder: this.holder, fence: sql`fence + 1` })
        .where('call_id', 'in', ids)
        .execute();
      const payloads = await loadPayloads(db, ids, Number.MAX_SAFE_INTEGER);
      return (await loadRecords(db, ids)).map((record) => ({
        record,
        input: payloads.get(record.id)?.input as QueuedCall['input'],
        fence: fences.get(record.id) as number,
      }));
    });
  }

  /** Extends the leases that this agent still holds, and says which those are. */
  async renew(leases: { id: string; fence: number }[], until: number): Promise<string[]> {
    const rows = await this.#database.forChunks(leases, (db, chunk) =>
      this.#held(db)
        .set({ due_at: until })
        .where(
          'call_id',
          'in',
          chunk.map(({ id }) => id),
        )
        .where(
          sql`call_id || ' ' || fence`,
          'in',
          chunk.map(({ id, fence }) => `${id} ${fence}`),
        )
        .returning('call_id'),
    );
    return rows.map(({ call_id }) => call_id);
  }

  /** Those of these calls that have been cancelled. */
  async cancelled(ids: string[]): Promise<string[]> {
    const rows = await this.#database.forChunks(ids, (db, chunk) =>
      db
        .selectFrom('call_records')
        .select('id')
        .where('id', 'in', chunk)
        .where('status', '=', 'cancelled'),
    );
    return rows.map(({ id }) => id);
  }

  /** Ends a call that has not ended, and gives its record if it was one. */
  async cancel(id: string): Promise<CallRecord | undefined> {
    return (await this.#database.transaction((db) => cancelCalls(db, [id], this.#save)))[0];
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
        .where('due_at', '>', db.now())
        .where('holder', 'is', null)
        .$if(db.isShared, (query) => query.forUpdate().skipLocked());
      return db
        .updateTable('call_queue')
        .set({ due_at: 0 })
        .where('call_id', 'in', waiting)
        .execute();
    });
  }

  /** Records progress on calls that this agent still holds; each call at most once. */
  report(reports: Report[]): Promise<void> {
    return this.#database.sharedTransaction(async (db) => {
      const held = await db
        .selectFrom('call_queue')
        .select(['call_id', 'fence'])
        .where('holder', '=', this.holder)
        .where(
          'call_id',
          'in',
          reports.map(({ record }) => record.id),
        )
        .$if(db.isShared, (query) => query.orderBy('call_id').forUpdate())
        .execute();
      const ours = new Map(held.map(({ call_id, fence }) => [call_id, fence]));
      const accepted = reports.filter(
        ({ record, fence }) => ours.has(record.id) && ours.get(record.id) === fence,
      );
      const gone: string[] = [];
      for (const { record, retryAt, start } of accepted) {
        if (retryAt !== undefined) {
          const postponed = this.#held(db).set({ due_at: retryAt, holder: null });
          await postponed.where('call_id', '=', record.id).execute();
        } else if (start || isFinished(record)) gone.push(record.id);
      }
      if (gone.length > 0) await db.deleteFrom('call_queue').where('call_id', 'in', gone).execute();
      await this.#save(db, accepted);
    });
  }

  /** The functions that have calls, each with the time at which its first falls due. */
  async dueTimes(): Promise<Pick<Backlog, 'fn_id' | 'due_at'>[]> {
    const query = sql<Backlog>`select * from (
      select id as fn_id, (select min(due_at) from call_queue where fn_id = listed.id) as due_at
      from (${functionsIn('call_queue')}) as listed) as due where due_at is not null`;
    return (await this.#database.run((db) => query.execute(db))).rows;
  }

  backlogs(fnIds: string[]): Promise<Backlog[]> {
    return this.#database.forChunks(fnIds, (db, chunk) =>
      db
        .selectFrom('call_queue')
        .where('fn_id', 'in', chunk)
        .groupBy('fn_id')
        .select(({ fn }) => [
          'fn_id',
          fn.countAll<number>().as('calls'),
          fn.sum<number>('size').as('bytes'),
          fn.max('size').as('largest'),
          fn.min('due_at').as('due_at'),
        ]),
    );
  }

  #held(db: Db) {
    return db.updateTable('call_queue').where('holder', '=', this.holder);
  }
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
  await saveCalls(db, reports);
  await eraseCredentials(db, idsOf(reports.filter(({ record }) => record.status === 'success')));
  await eraseInputs(db, idsOf(reports.filter(({ isOrphan }) => isOrphan)));
  await insert(
    db,
    reports.flatMap(({ next }) => next ?? []),
  );
}

/** Ends those of these calls that are in the queue, and gives their records. */
export async function cancelCalls(
  db: Db,
  ids: string[],
  save: typeof saveProgress,
): Promise<CallRecord[]> {
  const queued = db
    .selectFrom('call_queue')
    .select('call_id')
    .where('call_id', 'in', ids)
    .$if(db.isShared, (query) => query.orderBy('call_id').forUpdate());
  const removed = await db
    .deleteFrom('call_queue')
    .where('call_id', 'in', queued)
    .returning('call_id')
    .execute();
  const records = await loadRecords(
    db,
    removed.map(({ call_id }) => call_id),
  );
  for (const record of records) {
    record.status = record.error_code = 'cancelled';
    record.error = 'the call was cancelled';
    record.completed_at = db.now();
  }
  await save(
    db,
    records.map((record) => ({ record })),
  );
  return records;
}

async function insert(db: Db, calls: NewCall[]): Promise<void> {
  const retried = new Map<string, { record: CallRecord }>();
  for (const { record, retries } of calls) {
    if (retries) retried.set(retries.id, { record: { ...retries, retried_as: record.id } });
  }
  await saveCalls(db, [...calls, ...retried.values()]);
  for (const chunk of inChunks(calls)) {
    const rows = chunk.map(({ record, input, dueAt, lease }) => ({
      call_id: record.id,
      fn_id: record.fn_id,
      size: queuedSize(input),
      due_at: lease?.until ?? dueAt ?? record.created_at,
      holder: lease?.holder ?? null,
      fence: lease ? FIRST_FENCE : 0,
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
