import type { Tallies } from '../../common';
import type { Database } from '../database/database';

/** What each agent has counted in each step of a canary. */
export class TallyStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Replaces the writer's tallies, so it is safe to repeat after a failure. */
  async save(step: string, writer: string, tallies: Tallies): Promise<void> {
    const doc = JSON.stringify(tallies);
    await this.#database.run((db) =>
      db
        .insertInto('canary_tallies')
        .values({ step, writer, doc })
        .onConflict((conflict) => conflict.columns(['step', 'writer']).doUpdateSet({ doc }))
        .execute(),
    );
  }

  async all(): Promise<{ step: string; writer: string; tallies: Tallies }[]> {
    const rows = await this.#database.run((db) =>
      db.selectFrom('canary_tallies').selectAll().execute(),
    );
    return rows.map(({ doc, ...row }) => ({ ...row, tallies: JSON.parse(doc) as Tallies }));
  }

  async remove(steps: string[]): Promise<void> {
    await this.#database.forChunks(steps, (db, some) =>
      db.deleteFrom('canary_tallies').where('step', 'in', some),
    );
  }
}
