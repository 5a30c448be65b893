import { workerData } from 'node:worker_threads';
import {
  DatabaseSync,
  type DatabaseSyncInstance,
  type StatementSyncInstance,
} from '@photostructure/sqlite';
import { LRUCache } from 'lru-cache';
import { type Result, serveQueries, sizeOf, type Statement } from './protocol';

// The library has the API of `node:sqlite`, which Node 20 lacks, and ships its binaries.

/** More than there are texts, which `FewTextsCompiler` keeps few. */
const CACHED_STATEMENTS = 1000;
const RETAINED_BYTES = 16_384;
/** How long to wait for another program that has the file locked, such as a backup. */
const BUSY_TIMEOUT_MS = 5000;

interface Prepared {
  statement: StatementSyncInstance;
  returnsRows: boolean;
}

const cache = new LRUCache<string, Prepared>({ max: CACHED_STATEMENTS });
let db: DatabaseSyncInstance | undefined;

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
  const statement = database.prepare(sql);
  const prepared = { statement, returnsRows: statement.columns().length > 0 };
  cache.set(sql, prepared);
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

/** Outside a transaction, the runs of one statement get their own, so that they succeed or fail together. */
function runAll(statement: Statement): Result {
  const { sql, parameters, runs } = statement;
  if (!runs) return run(statement);
  const share = parameters.length / runs;
  const all = { rows: [] as unknown[], changes: 0 };
  db ??= open();
  const isAlone = !db.isTransaction;
  if (isAlone) db.exec('begin immediate');
  try {
    for (let at = 0; at < parameters.length; at += share) {
      const { rows, changes = 0 } = run({ sql, parameters: parameters.slice(at, at + share) });
      all.rows.push(...rows);
      all.changes += changes;
    }
    if (isAlone) db.exec('commit');
    return all;
  } catch (error) {
    if (isAlone && db.isTransaction) db.exec('rollback');
    throw error;
  }
}

serveQueries({ run: runAll, close: () => db?.close() });
