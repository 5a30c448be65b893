import { type DeleteResult, sql } from 'kysely';
import { firstIdAt } from '../../common';
import type { Database, Db } from '../database/database';
import { trimKeys } from '../queue/store/idempotency-keys';
import { type KEPT_EVENTS, trimKeptEvents } from '../workflows/store/kept-events';
import { LANE } from '../database/tables';
import { trimBlocks } from '../calls/store/blocks';

/** Rows a statement, so that other work gets its turn in between. */
const STEP = 2000;
/** Sorts records by when their calls ended. An index has this very expression. */
const END = sql<string>`coalesce(end_key, id)`;

/** Removes old records and log lines. A record's age counts from its call's end. No method here can touch a call or a run that is unfinished. */
export class RetentionStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async removeBefore(time: number): Promise<void> {
    const first = firstIdAt(time);
    await this.#removeRecords((db) => finished(db).where('id', '<', first).where(END, '<', first));
    await this.#repeat((db) => {
      const oldest = db.selectFrom('call_blocks').select('last_id').where('last_id', '<', first);
      return db.deleteFrom('call_blocks').where('last_id', 'in', oldest.limit(STEP));
    });
    await this.#repeat((db) => {
      const oldest = db.selectFrom('log_lines').select('seq').orderBy('seq').limit(STEP);
      return db.deleteFrom('log_lines').where('seq', 'in', oldest).where('time', '<', time);
    });
  }

  /** Keeps a function's newest `keep` synchronous records, and as many asynchronous ones. */
  async trimRecords(fnId: string, keep: number): Promise<void> {
    const inLane = (db: Db, lane: number): Ids =>
      db
        .selectFrom('call_records')
        .select('id')
        .where('fn_id', '=', fnId)
        .where('lane', '=', sql.lit(lane));
    // Direct calls are not worth an index by their ends, since nearly all of them end as they begin.
    const direct = await this.#database.run((db) => trimBlocks(db, fnId, keep));
    if (direct) {
      await this.#removeRecords((db) =>
        inLane(db, LANE.synchronous).where('id', '<=', direct).where(END, '<=', direct),
      );
    }
    const queued = await this.#database.run((db) =>
      inLane(db, LANE.finished)
        .select(END.as('key'))
        .orderBy(END, 'desc')
        .limit(1)
        .offset(keep)
        .executeTakeFirst(),
    );
    if (queued)
      await this.#removeRecords((db) => inLane(db, LANE.finished).where(END, '<=', queued.key));
  }

  trimKeys(time: number, eventKeys?: number): Promise<void> {
    return this.#database.run((db) => trimKeys(db, time, eventKeys));
  }

  trimKeptEvents(now: number, bounds?: typeof KEPT_EVENTS): Promise<void> {
    return this.#database.run((db) => trimKeptEvents(db, now, bounds));
  }

  /** Removes what was kept for runs that have gone, or that have read it. */
  async trimWorkflows(): Promise<void> {
    await this.#database.run(async (db) => {
      await sql`delete from workflow_messages where due_at is null
        and not exists (select 1 from workflow_runs where id = workflow_messages.run_id)`.execute(
        db,
      );
      await sql`delete from workflow_events
        where not exists (select 1 from workflow_messages where event_id = workflow_events.id)
        and not exists (select 1 from workflow_kept_events where id = workflow_events.id)`.execute(
        db,
      );
      await sql`delete from workflow_revisions
        where not exists (select 1 from workflow_runs where revision_id = workflow_revisions.id)
        and not exists (select 1 from entities
          where kind = 'revision' and id = workflow_revisions.id and doc is not null)`.execute(db);
    });
  }

  async trimLog(fnId: string, keep: number): Promise<void> {
    const lines = (db: Db) => db.selectFrom('log_lines').select('seq').where('fn_id', '=', fnId);
    const last = await this.#database.run((db) =>
      lines(db).orderBy('seq', 'desc').limit(1).offset(keep).executeTakeFirst(),
    );
    if (!last) return;
    await this.#repeat((db) =>
      db
        .deleteFrom('log_lines')
        .where('seq', 'in', lines(db).where('seq', '<=', last.seq).limit(STEP)),
    );
  }

  /** Removes the oldest finished calls that have an input or a result, down to `maxBytes` of those and of runs' steps. */
  async trimPayloads(maxBytes: number): Promise<void> {
    const last = await this.#database.run((db) => {
      const size = sql<number>`payload.size + case when part = 'output' then coalesce(run.size, 0) else 0 end`;
      const end = sql<string>`coalesce(end_key, call_id)`;
      const newestFirst = db
        .selectFrom('call_payloads as payload')
        .innerJoin('call_records as record', 'record.id', 'call_id')
        .leftJoin('workflow_runs as run', 'run.id', 'call_id')
        .where('lane', '<>', LANE.queued)
        .select(({ fn }) => [
          end.as('key'),
          fn
            .sum<number>(size)
            .over((rows) => rows.orderBy(end, 'desc'))
            .as('total'),
        ]);
      const over = db.selectFrom(newestFirst.as('sizes')).where('total', '>', maxBytes);
      return over.select('key').orderBy('key', 'desc').limit(1).executeTakeFirst();
    });
    if (!last) return;
    await this.#removeRecords((db) => {
      const older = db
        .selectFrom('call_payloads')
        .select('call_id')
        .where('call_id', '<=', last.key);
      return finished(db).where('id', 'in', older).where(END, '<=', last.key);
    });
  }

  #removeRecords(select: (db: Db) => Ids): Promise<void> {
    // A run that is resumed also resumes the halted runs that it called, which would otherwise start over.
    const isNotKept = (db: Db) => sql<boolean>`not exists (select 1 from workflow_runs as run
      where run.id = call_records.id and (run.kept_until > ${db.now()} or run.status = 'halted' and exists (
        select 1 from workflow_runs as caller where caller.id = call_records.parent_id and caller.status <> 'ended')))`;
    return this.#repeat((db) =>
      db.deleteFrom('call_records').where('id', 'in', select(db).where(isNotKept(db)).limit(STEP)),
    );
  }

  async #repeat(step: (db: Db) => { executeTakeFirst(): Promise<DeleteResult> }): Promise<void> {
    let removed: DeleteResult;
    do removed = await this.#database.run((db) => step(db).executeTakeFirst());
    while (removed.numDeletedRows >= STEP);
  }
}

type Ids = ReturnType<typeof finished>;

function finished(db: Db) {
  return db.selectFrom('call_records').select('id').where('lane', '<>', LANE.queued);
}
