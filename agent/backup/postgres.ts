import { DatabaseSync, type DatabaseSyncInstance } from '@photostructure/sqlite';
import { sql } from 'kysely';
import { MB } from '../../common';
import { Database, type Db } from '../database/database';

// Both kinds of database have the same tables, so a backup of PostgreSQL is its rows in an SQLite file.
// That needs no pg_dump of the server's version, and a backup of either kind restores into the other.

/** Few, because a row of these tables may hold 64 MB. */
const ROWS_WITH_BYTES = 16;
const ROWS = 500;
const BATCH_BYTES = 8 * MB;

type Row = Record<string, string | number | Uint8Array | null>;

interface Table {
  name: string;
  /** Without those that the database derives. */
  columns: string[];
  hasBytes: boolean;
  hasSerial: boolean;
}

/** In the order in which they were made, so each comes after those that it refers to. */
function tablesOf(file: DatabaseSyncInstance): Table[] {
  const tables = file
    .prepare(
      `select name, sql from sqlite_master where type = 'table' and name not like 'sqlite%' and name not like 'kysely%' order by rowid`,
    )
    .all() as { name: string; sql: string }[];
  return tables.map(({ name, sql: definition }) => ({
    name,
    columns: (
      file.prepare('select name from pragma_table_info(?)').all(name) as { name: string }[]
    ).map((column) => column.name),
    hasBytes: /\bblob\b/.test(definition),
    hasSerial: definition.includes('autoincrement'),
  }));
}

/** Writes the database as it was at one moment to a new SQLite file. It changes nothing in PostgreSQL, not even its version. */
export async function copyFromPostgres(url: string, path: string): Promise<void> {
  await (await Database.open(`sqlite://${path}`)).close();
  const source = Database.connect(url);
  const file = new DatabaseSync(path);
  try {
    file.exec('begin');
    await source.transaction(async (db) => {
      await sql`set transaction isolation level repeatable read, read only`.execute(db);
      const { rows } = await sql<{ name: string }>`select name from kysely_migration`.execute(db);
      const isKnown = file.prepare('select 1 from kysely_migration where name = ?');
      if (!rows.every(({ name }) => isKnown.get(name)))
        throw new Error('it was written by a newer hotfn');
      for (const table of tablesOf(file)) await copyTable(db, file, table);
    });
    file.exec('commit');
  } finally {
    file.close();
    await source.close();
  }
}

/** A database of an earlier version lacks some tables and columns. */
async function copyTable(
  db: Db,
  file: DatabaseSyncInstance,
  { name, columns, hasBytes }: Table,
): Promise<void> {
  const [table] = (await sql<{ id: unknown }>`select to_regclass(${name}) as id`.execute(db)).rows;
  if (!table?.id) return;
  file.exec(`delete from ${name}`);
  const insert = file.prepare(
    `insert into ${name} (${columns.join()}) values (${columns.map(() => '?').join()})`,
  );
  const defaults = file
    .prepare('select name, dflt_value as value from pragma_table_info(?)')
    .all(name) as { name: string; value: string | null }[];
  const defaultOf = new Map(defaults.map((column) => [column.name, column.value]));
  await sql`declare rows cursor for select * from ${sql.table(name)}`.execute(db);
  for (;;) {
    const { rows } =
      await sql<Row>`fetch ${sql.lit(hasBytes ? ROWS_WITH_BYTES : ROWS)} from rows`.execute(db);
    if (rows.length === 0) break;
    for (const row of rows)
      insert.run(
        ...columns.map((column) => (column in row ? row[column] : defaultOf.get(column)) ?? null),
      );
  }
  await sql`close rows`.execute(db);
}

/** Replaces all that a database holds with the rows of an SQLite file of this version, in one transaction. */
export async function copyToPostgres(path: string, target: Database): Promise<void> {
  const file = new DatabaseSync(path, { readOnly: true });
  try {
    const tables = tablesOf(file);
    await target.transaction(async (db) => {
      await sql`truncate ${sql.join(tables.map(({ name }) => sql.table(name)))}`.execute(db);
      for (const table of tables) await fillTable(db, file, table);
    });
  } finally {
    file.close();
  }
}

async function fillTable(
  db: Db,
  file: DatabaseSyncInstance,
  { name, columns, hasSerial }: Table,
): Promise<void> {
  const batch: Row[] = [];
  let bytes = 0;
  const flush = async (): Promise<void> => {
    const values = batch
      .splice(0)
      .map((row) => sql`(${sql.join(columns.map((column) => row[column]))})`);
    bytes = 0;
    if (values.length === 0) return;
    const names = sql.join(columns.map((column) => sql.ref(column)));
    await sql`insert into ${sql.table(name)} (${names}) overriding system value values ${sql.join(values)}`.execute(
      db,
    );
  };
  for (const row of file
    .prepare(`select ${columns.join()} from ${name}`)
    .iterate() as Iterable<Row>) {
    for (const value of Object.values(row))
      bytes += typeof value === 'number' ? 8 : (value?.length ?? 0);
    if (batch.push(row) >= ROWS || bytes >= BATCH_BYTES) await flush();
  }
  await flush();
  if (hasSerial)
    await sql`select setval(pg_get_serial_sequence(${name}, 'seq'), max(seq)) from ${sql.table(name)}`.execute(
      db,
    );
}
