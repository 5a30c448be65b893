import { type Dialect, Kysely } from 'kysely';
import { HotfnError, messageOf } from '../../common';
import { GroupCommit } from './group-commit';
import { type DialectName, migrate } from './migrations';
import type { Tables } from './tables';
import { postgresDialect, sqliteDialect } from './threads/dialect';

export type Db = Kysely<Tables>;

/** SQLite or PostgreSQL, migrated. Whatever goes wrong in it is reported as `unavailable`. */
export class Database {
  readonly #db: Db;
  readonly #together = new GroupCommit<(db: Db) => Promise<void>>((parts) =>
    this.transaction(async (db) => {
      for (const part of parts) await part(db);
    }),
  );
  readonly dialectName: DialectName;

  private constructor(dialect: Dialect, dialectName: DialectName) {
    this.dialectName = dialectName;
    this.#db = new Kysely({ dialect });
  }

  /** `url` is `postgres://…`, `sqlite://PATH`, or Fn's `sqlite3://PATH`. */
  static async open(url: string): Promise<Database> {
    const [, scheme, path = ''] = /^(\w+):\/\/(.*)$/s.exec(url) ?? [];
    let database: Database;
    if (scheme === 'sqlite' || scheme === 'sqlite3') {
      database = new Database(sqliteDialect(path), 'sqlite');
    } else if (scheme === 'postgres' || scheme === 'postgresql') {
      database = new Database(postgresDialect(url), 'postgres');
    } else {
      throw new HotfnError(
        'invalid',
        'the database’s URL must start with postgres:// or sqlite://',
      );
    }
    try {
      await migrate(database.#db, database.dialectName);
    } catch (error) {
      await database.close();
      const reason = messageOf(error).replace(
        /SASL[^;]*password must be a string/,
        'it wants a password; put one in --db, or give --db-password-file',
      );
      throw new HotfnError('unavailable', `cannot open the database: ${reason}`);
    }
    return database;
  }

  /** Whether other agents may be using it too. */
  get shared(): boolean {
    return this.dialectName === 'postgres';
  }

  async run<T>(query: (db: Db) => Promise<T>): Promise<T> {
    try {
      return await query(this.#db);
    } catch (cause) {
      if (cause instanceof HotfnError) throw cause;
      throw new HotfnError('unavailable', `the database failed: ${messageOf(cause)}`, { cause });
    }
  }

  /** In one, a write may give no count of its rows: use `returning`. */
  transaction<T>(queries: (db: Db) => Promise<T>): Promise<T> {
    return this.run((db) => db.transaction().execute(queries));
  }

  /**
   * A transaction that may be shared with others, and fail with them. SQLite has one writer, so
   * those that would wait in turn share a sync to disk.
   */
  async sharedTransaction<T>(queries: (db: Db) => Promise<T>): Promise<T> {
    if (this.shared) return this.transaction(queries);
    let result: T | undefined;
    await this.#together.add(async (db) => {
      result = await queries(db);
    });
    return result as T;
  }

  close(): Promise<void> {
    return this.#db.destroy();
  }
}

/** Splits rows into statements that stay under both databases' limits on parameters. */
export function* inChunks<T>(rows: readonly T[], size = 1000): Generator<T[]> {
  for (let at = 0; at < rows.length; at += size) yield rows.slice(at, at + size);
}
