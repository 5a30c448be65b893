import { sql } from 'kysely';
import { type Database, inChunks } from './database';
import type { Tables } from './tables';

/** Counts of calls by function and minute. They outlast the records that they were made from. */
export class StatisticsStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Each row replaces its writer's earlier one, so this is safe to repeat after a failure. */
  save(rows: Tables['call_statistics'][]): Promise<void> {
    return this.#database.run(async (db) => {
      await db
        .insertInto('call_statistics')
        .values(rows)
        .onConflict((conflict) =>
          conflict
            .columns(['fn_id', 'minute', 'writer'])
            .doUpdateSet((row) => ({ doc: row.ref('excluded.doc') })),
        )
        .execute();
    });
  }

  /** By function, its documents from `minute` on, as one JSON array. Thousands of rows would cost more to receive. */
  async since(fnIds: string[], minute: number): Promise<Map<string, string>> {
    const found = new Map<string, string>();
    for (const some of inChunks(fnIds, 200)) {
      const rows = await this.#database.run((db) =>
        db
          .selectFrom('call_statistics')
          .select(['fn_id', sql<string>`string_agg(doc, ',')`.as('docs')])
          .where('fn_id', 'in', some)
          .where('minute', '>=', minute)
          .groupBy('fn_id')
          .execute(),
      );
      for (const { fn_id, docs } of rows) found.set(fn_id, `[${docs}]`);
    }
    return found;
  }

  removeBefore(minute: number): Promise<void> {
    return this.#database.run(async (db) => {
      await db.deleteFrom('call_statistics').where('minute', '<', minute).execute();
    });
  }
}
