import { workerData } from 'node:worker_threads';
import Sqlite from 'better-sqlite3';
import { type Query, type Result, serveQueries } from './protocol';

/** Longer statements insert many rows, and seldom come in the same size twice. */
const CACHED_SQL_LENGTH = 600;
const CACHED_STATEMENTS = 200;

const statements = new Map<string, Sqlite.Statement>();
let db: Sqlite.Database | undefined;

function open(): Sqlite.Database {
  const opened = new Sqlite(workerData as string);
  // A batch of records then takes a quarter of the system calls. It applies to a new file only.
  opened.pragma('page_size = 16384');
  opened.pragma('journal_mode = WAL');
  // An accepted call must survive a power cut, and not only a crash.
  opened.pragma('synchronous = FULL');
  // What is deleted includes callers' credentials, which must not stay in the file's free pages.
  opened.pragma('secure_delete = ON');
  opened.pragma('foreign_keys = ON');
  opened.pragma('cache_size = -4000');
  opened.pragma('journal_size_limit = 67108864');
  return opened;
}

function run({ sql, parameters }: Query): Result {
  db ??= open();
  // A full disk has already ended the transaction, and its error is the one to report.
  if (sql === 'rollback' && !db.inTransaction) return { rows: [] };
  const statement = statements.get(sql) ?? db.prepare(sql);
  if (statements.size >= CACHED_STATEMENTS) statements.clear();
  if (sql.length <= CACHED_SQL_LENGTH) statements.set(sql, statement);
  if (statement.reader) return { rows: statement.all(parameters) };
  return { rows: [], changes: statement.run(parameters).changes };
}

serveQueries({ run, close: () => void db?.close() });
