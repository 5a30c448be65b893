import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { workerData } from 'node:worker_threads';
import {
  DatabaseSync,
  type DatabaseSyncInstance,
  type StatementSyncInstance,
} from '@photostructure/sqlite';
import { type Result, serveQueries, sizeOf, type Statement } from './protocol';

// The library has the API of `node:sqlite`, which Node 20 lacks, and ships its binaries.

/** Longer statements insert many rows, and seldom come in the same size twice. */
const CACHED_SQL_LENGTH = 600;
const CACHED_STATEMENTS = 200;
const STATEMENTS_PER_COLLECTION = 500;
const RETAINED_BYTES = 16_384;
/** How long to wait for another program that has the file locked, such as a backup. */
const BUSY_TIMEOUT_MS = 5000;

interface Prepared {
  statement: StatementSyncInstance;
  returnsRows: boolean;
}

const cache = new Map<string, Prepared>();
let db: DatabaseSyncInstance | undefined;
let preparedCount = 0;

setFlagsFromString('--expose-gc');
const collectGarbage = runInNewContext('gc') as () => void;

function open(): DatabaseSyncInstance {
  const opened = new DatabaseSync(workerData as string, { timeout: BUSY_TIMEOUT_MS });
  // A batch of records then takes a quarter of the system calls. It applies to a new file only.
  opened.exec('pragma page_size = 16384');
  opened.exec('pragma journal_mode = WAL');
  // An accepted call must survive a power cut, and not only a crash.
  opened.exec('pragma synchronous = FULL');
  // What is deleted includes callers' credentials, which must not stay in the file's free pages.
  opened.exec('pragma secure_delete = ON');
  opened.exec('pragma foreign_keys = ON');
  opened.exec('pragma cache_size = -4000');
  opened.exec('pragma journal_size_limit = 67108864');
  return opened;
}

function prepare(database: DatabaseSyncInstance, sql: string): Prepared {
  const cached = cache.get(sql);
  if (cached) return cached;
  // Only a full collection frees a statement, and V8, which cannot see their size, seldom needs one here.
  if (++preparedCount % STATEMENTS_PER_COLLECTION === 0) collectGarbage();
  const statement = database.prepare(sql);
  const prepared = { statement, returnsRows: statement.columns().length > 0 };
  if (cache.size >= CACHED_STATEMENTS) cache.clear();
  if (sql.length <= CACHED_SQL_LENGTH) cache.set(sql, prepared);
  return prepared;
}

function run({ sql, parameters }: Statement): Result {
  db ??= open();
  // A full disk has already ended the transaction, and its error is the one to report.
  if (sql === 'rollback' && !db.isTransaction) return { rows: [] };
  const { statement, returnsRows } = prepare(db, sql);
  try {
    if (returnsRows) return { rows: statement.all(...parameters) };
    return { rows: [], changes: Number(statement.run(...parameters).changes) };
  } finally {
    releaseParameters(statement, parameters);
  }
}

/** A statement keeps a copy of each parameter until it is bound again, or is garbage collected. */
function releaseParameters(statement: StatementSyncInstance, parameters: readonly unknown[]): void {
  // An iterator binds, and runs nothing until it is read.
  if (sizeOf(parameters) > RETAINED_BYTES) statement.iterate(...parameters.map(() => null));
}

serveQueries({ run, close: () => db?.close() });
