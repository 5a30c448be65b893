import { type DeleteResult, sql } from 'kysely';
import { firstIdAt } from '../../common';
import type { Database, Db } from './database';
import { trimKeys } from './idempotency-keys';
import { type KEPT_EVENTS, trimKeptEvents } from './kept-events';
import { LANE } from './tables';

/** Rows a statement, so that other work gets its turn in between. */
const STEP = 2000;

/** Removes old records and log lines. No method here can touch a call or a run that is unfinished. */
export class RetentionStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async removeBefore(time: number): Promise<void> {
    await this.#removeRecords((db) => finished(db).where('id', '<', firstIdAt(time)));
    await this.#repeat((db) => {
      const oldest = db.selectFrom('log_lines').select('seq').orderBy('seq').limit(STEP);
      return db.deleteFrom('log_lines').where('seq', 'in', oldest).where('time', '<', time);
    });
  }

  /** Keeps a function's newest `keep` synchronous records, and as many asynchronous ones. */
  async trimRecords(fnId: string, keep: number): Promise<void> {
    for (const lane of [LANE.synchronous, LANE.finished]) {
      const inLane = (db: Db): Ids =>
        finished(db).where('fn_id', '=', fnId).where('lane', '=', lane);
      const last = await this.#database.run((db) =>
        inLane(db).orderBy('id', 'desc').limit(1).offset(keep).executeTakeFirst(),
      );
      if (last) await this.#removeRecords((db) => inLane(db).where('id', '<=', last.id));
    }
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
      const newestFirst = db
        .selectFrom('call_payloads as payload')
        .innerJoin('call_records as record', 'record.id', 'call_id')
        .leftJoin('workflow_runs as run', 'run.id', 'call_id')
        .where('lane', '<>', LANE.queued)
        .select(({ fn }) => [
          'call_id',
          fn
            .sum<number>(size)
            .over((rows) => rows.orderBy('call_id', 'desc'))
            .as('total'),
        ]);
      const over = db.selectFrom(newestFirst.as('sizes')).where('total', '>', maxBytes);
      return over.select('call_id').orderBy('call_id', 'desc').limit(1).executeTakeFirst();
    });
    if (!last) return;
    await this.#removeRecords((db) => {
      const older = db
        .selectFrom('call_payloads')
        .select('call_id')
        .where('call_id', '<=', last.call_id);
      return finished(db).where('id', 'in', older);
    });
  }

  #removeRecords(select: (db: Db) => Ids): Promise<void> {
    // Ids tell when calls began, and a run that has only just ended may have begun long ago.
    const isNotKept = sql<boolean>`not exists (select 1 from workflow_runs as run
      where run.id = call_records.id and run.kept_until > ${Date.now()})`;
    return this.#repeat((db) =>
      db.deleteFrom('call_records').where('id', 'in', select(db).where(isNotKept).limit(STEP)),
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
