import { sql } from 'kysely';
import { type CallRecord, isFinished } from '../../../common';
import { loadPayloads, loadRecords } from '../../calls/store/records';
import type { Database, Db } from '../../database/database';
import { functionsIn } from '../../leases/recounts';
import type { Backlog, ClaimedCall, NewCall, QueuedCall, Report } from './types';
import { cancelCalls, enqueueCalls, type saveProgress } from './writes';

const queuedRows = (db: Db) => db.selectFrom('call_queue').select(['call_id', 'fence']);
type QueuedRows = ReturnType<typeof queuedRows>;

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
    return this.#claim(now + leaseMs, (calls) =>
      calls
        .where('fn_id', '=', fnId)
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .orderBy('call_id')
        .limit(count),
    );
  }

  /** Claims one call, also if an earlier run of this agent holds it. Gives none if another agent does. */
  reclaim(id: string, now: number, leaseMs: number): Promise<ClaimedCall[]> {
    return this.#claim(now + leaseMs, (calls) =>
      calls
        .where('call_id', '=', id)
        .where(({ eb, or }) => or([eb('holder', '=', this.holder), eb('due_at', '<=', now)])),
    );
  }

  #claim(until: number, choose: (calls: QueuedRows) => QueuedRows): Promise<ClaimedCall[]> {
    return this.#database.sharedTransaction(async (db) => {
      const due = await choose(queuedRows(db))
        .$if(db.isShared, (query) => query.forUpdate().skipLocked())
        .execute();
      const fences = new Map(due.map(({ call_id, fence }) => [call_id, fence + 1]));
      const ids = [...fences.keys()];
      if (ids.length === 0) return [];
      await db
        .updateTable('call_queue')
        .set({ due_at: until, holder: this.holder, fence: sql`fence + 1` })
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

  /** By id, when those of these calls fall due that wait for a delay or a retry. */
  async postponed(ids: string[]): Promise<Map<string, number>> {
    const rows = await this.#database.forChunks(ids, (db, chunk) =>
      db
        .selectFrom('call_queue')
        .select(['call_id', 'due_at'])
        .where('call_id', 'in', chunk)
        .where('holder', 'is', null)
        .where('due_at', '>', db.now()),
    );
    return new Map(rows.map(({ call_id, due_at }) => [call_id, due_at]));
  }

  /** Ends a call that has not ended, and gives its record if it was one. */
  async cancel(id: string): Promise<CallRecord | undefined> {
    return (await this.#database.transaction((db) => cancelCalls(db, [id], this.#save)))[0];
  }

  /** Gives up every lease but those on `kept`, as when an agent starts again after a crash. */
  async releaseAll(kept: string[] = []): Promise<void> {
    await this.#database.run((db) =>
      this.#held(db)
        .set({ due_at: 0, holder: null })
        .$if(kept.length > 0, (query) => query.where('call_id', 'not in', kept))
        .execute(),
    );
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
