import type { DeleteResult } from 'kysely';
import { firstIdAt } from '../../common';
import type { Database, Db } from './database';
import { LANE } from './tables';

/** Rows a statement, so that other work gets its turn in between. */
const STEP = 2000;

/** Removes old records and log lines. No method here can touch a call that is still queued. */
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

  /** An idempotency key goes when it is older than `time`, or with its call's record. */
  async trimKeys(time: number): Promise<void> {
    await this.#database.run((db) =>
      db
        .deleteFrom('idempotency_keys')
        .where((row) => {
          const record = row.selectFrom('call_records').select('id').whereRef('id', '=', 'call_id');
          return row.or([row('call_id', '<', firstIdAt(time)), row.not(row.exists(record))]);
        })
        .execute(),
    );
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

  /** Removes the oldest finished calls that have an input or a result, down to `maxBytes` of those. */
  async trimPayloads(maxBytes: number): Promise<void> {
    const last = await this.#database.run((db) => {
      const newestFirst = db
        .selectFrom('call_payloads')
        .where('call_id', 'not in', db.selectFrom('call_queue').select('call_id'))
        .select(({ fn }) => [
          'call_id',
          fn
            .sum<number>('size')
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
    return this.#repeat((db) =>
      db.deleteFrom('call_records').where('id', 'in', select(db).limit(STEP)),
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
