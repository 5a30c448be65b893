import { sql } from 'kysely';
import type { Database, Db } from '../database/database';

/** A lease on a name. The store refuses whoever brings an earlier fence for it. */
export interface Hold {
  readonly name: string;
  readonly fence: number;
}

/** An ended hold is remembered for longer than anyone could still believe in it. */
const KEPT_MS = 2 * 86_400_000;

/** Leases on what must be single in a cluster: an instance of a worker, or the release of a function. */
export class Holds {
  readonly #database: Database;
  readonly #holder: string;

  constructor(database: Database, holder: string) {
    this.#database = database;
    this.#holder = holder;
  }

  /** Takes a name that is free. With `orOwn`, also one that an earlier run of this agent held. */
  async take(name: string, ms: number, orOwn = false): Promise<Hold | undefined> {
    const holder = this.#holder;
    const [hold] = await this.#database.run((db) => {
      const ends_at = db.now() + ms;
      return db
        .insertInto('holds')
        .values({ name, holder, fence: 1, ends_at })
        .onConflict((conflict) =>
          conflict
            .column('name')
            .doUpdateSet({ holder, ends_at, doc: null, fence: sql`holds.fence + 1` })
            .where(({ eb, or }) =>
              or([
                eb('holds.ends_at', '<=', db.now()),
                ...(orOwn ? [eb('holds.holder', '=', holder)] : []),
              ]),
            ),
        )
        .returning(['name', 'fence'])
        .execute();
    });
    return hold;
  }

  /** Says whether it is still held. `doc` is what other agents can read of it. */
  async renew(hold: Hold, ms: number, doc?: object): Promise<boolean> {
    const rows = await this.#database.run((db) =>
      this.#held(db, hold)
        .set({ ends_at: db.now() + ms, doc: doc ? JSON.stringify(doc) : null })
        .returning('name')
        .execute(),
    );
    return rows.length > 0;
  }

  /** The row stays, so that its fence goes on rising. */
  async release(hold: Hold): Promise<void> {
    await this.#database.run((db) => this.#held(db, hold).set({ ends_at: db.now() }).execute());
  }

  /** Releases the names with this prefix that an earlier run of this agent held. */
  async releaseOwn(prefix: string): Promise<void> {
    await this.#database.run((db) =>
      db
        .updateTable('holds')
        .set({ ends_at: db.now() })
        .where('holder', '=', this.#holder)
        .where('name', 'like', `${prefix}%`)
        .execute(),
    );
  }

  /** The names with this prefix that are held now, by any agent. */
  async list(prefix: string): Promise<{ name: string; isOwn: boolean; doc: unknown }[]> {
    const rows = await this.#database.run((db) =>
      db
        .selectFrom('holds')
        .selectAll()
        .where('name', 'like', `${prefix}%`)
        .where('ends_at', '>', db.now())
        .execute(),
    );
    return rows.map(({ name, holder, doc }) => ({
      name,
      isOwn: holder === this.#holder,
      doc: doc === null ? undefined : (JSON.parse(doc) as unknown),
    }));
  }

  async removeEnded(): Promise<void> {
    await this.#database.run((db) =>
      db
        .deleteFrom('holds')
        .where('ends_at', '<', db.now() - KEPT_MS)
        .execute(),
    );
  }

  #held(db: Db, { name, fence }: Hold) {
    return db
      .updateTable('holds')
      .where('name', '=', name)
      .where('holder', '=', this.#holder)
      .where('fence', '=', fence);
  }
}
