import { sql } from 'kysely';
import type { Database } from '../../database/database';
import type { Tables } from '../../database/tables';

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
    const rows = await this.#database.run((db) =>
      db
        .selectFrom('call_statistics')
        .select(['fn_id', sql<string>`string_agg(doc, ',')`.as('docs')])
        .where('fn_id', 'in', fnIds)
        .where('minute', '>=', minute)
        .groupBy('fn_id')
        .execute(),
    );
    return new Map(rows.map(({ fn_id, docs }) => [fn_id, `[${docs}]`]));
  }

  removeBefore(minute: number): Promise<void> {
    return this.#database.run(async (db) => {
      await db.deleteFrom('call_statistics').where('minute', '<', minute).execute();
    });
  }
}
