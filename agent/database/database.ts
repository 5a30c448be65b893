import { type Dialect, Kysely } from 'kysely';
import { HotfnError, messageOf } from '../../common';
import { GroupCommit } from './group-commit';
import { type DialectName, migrate } from './migrations';
import type { Tables } from './tables';
import { postgresDialect, sqliteDialect } from './threads/dialect';
import { type Clock, systemClock } from '../system/clock';

/** A connection or a transaction, with the agent's time and whether other agents may be writing too. */
export type Db = Kysely<Tables> & { now(): number; isShared: boolean };

/** One caller's share of a transaction. */
interface Part {
  run: (db: Db) => Promise<void>;
  error?: Error;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** SQLite's words for trouble that is no one statement's fault. */
const UNWRITABLE = /database is locked|disk is full|disk I\/O error|readonly database/;

/** SQLite or PostgreSQL, migrated. Whatever goes wrong in it is reported as `unavailable`. */
export class Database {
  readonly #db: Db;
  readonly #together = new GroupCommit<Part>((parts) => this.#commitTogether(parts));
  readonly dialectName: DialectName;

  private constructor(dialect: Dialect, dialectName: DialectName, clock: Clock) {
    this.dialectName = dialectName;
    this.#db = Object.assign(new Kysely<Tables>({ dialect }), {
      now: () => clock.now(),
      isShared: this.shared,
    });
  }

  /** As `open`, but it is not migrated, and so may have an earlier version's tables. */
  static connect(url: string, clock = systemClock): Database {
    const [, scheme, path = ''] = /^(\w+):\/\/(.*)$/s.exec(url) ?? [];
    if (scheme === 'sqlite' || scheme === 'sqlite3')
      return new Database(sqliteDialect(path), 'sqlite', clock);
    if (scheme === 'postgres' || scheme === 'postgresql')
      return new Database(postgresDialect(url), 'postgres', clock);
    throw new HotfnError('invalid', 'the database’s URL must start with postgres:// or sqlite://');
  }

  /** `url` is `postgres://…`, `sqlite://PATH`, or Fn's `sqlite3://PATH`. */
  static async open(url: string, clock = systemClock): Promise<Database> {
    const database = Database.connect(url, clock);
    try {
      await (database.shared ? migratePostgres(url) : migrate<Tables>(database.#db, 'sqlite'));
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

  /** Runs a query for each chunk of `items`, and joins the rows. */
  async forChunks<Item, Row>(
    items: Item[],
    query: (db: Db, chunk: Item[]) => { execute(): Promise<Row[]> },
  ): Promise<Row[]> {
    const rows: Row[] = [];
    for (const chunk of inChunks(items))
      rows.push(...(await this.run((db) => query(db, chunk).execute())));
    return rows;
  }

  /** In one, a write may give no count of its rows: use `returning`. */
  transaction<T>(queries: (db: Db) => Promise<T>): Promise<T> {
    const { now, isShared } = this.#db;
    return this.run((db) =>
      db.transaction().execute((tx) => queries(Object.assign(tx, { now, isShared }))),
    );
  }

  /**
   * A transaction that may share its commit with others. SQLite has one writer, so those that would
   * wait in turn share a sync to disk. If another of them fails, `queries` runs a second time.
   */
  async sharedTransaction<T>(queries: (db: Db) => Promise<T>): Promise<T> {
    if (this.shared) return this.transaction(queries);
    let result: T | undefined;
    const part: Part = { run: async (db) => void (result = await queries(db)) };
    await this.#together.add(part);
    if (part.error) throw part.error;
    return result as T;
  }

  /** A write's error may come with a later statement, so the part at fault is found by running each alone. */
  async #commitTogether(parts: Part[]): Promise<void> {
    try {
      await this.transaction(async (db) => {
        for (const part of parts) await part.run(db);
      });
    } catch (error) {
      if (parts.length === 1 || UNWRITABLE.test(messageOf(error))) throw error;
      for (const part of parts)
        await this.transaction(part.run).catch((own: Error) => (part.error = own));
    }
  }

  close(): Promise<void> {
    return this.#db.destroy();
  }
}

/** A migration may rewrite a large table, so it has a connection on which no statement times out. */
async function migratePostgres(url: string): Promise<void> {
  const patient = `${url}${url.includes('?') ? '&' : '?'}query_timeout=${LONGEST_TIMER_MS}`;
  const db = new Kysely<Tables>({ dialect: postgresDialect(patient) });
  await migrate(db, 'postgres').finally(() => db.destroy());
}

/** Splits rows into statements that stay under both databases' limits on parameters. */
export function* inChunks<T>(rows: readonly T[], size = 1000): Generator<T[]> {
  for (let at = 0; at < rows.length; at += size) yield rows.slice(at, at + size);
}
