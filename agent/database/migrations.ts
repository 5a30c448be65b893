import { type Kysely, type Migration, Migrator, sql } from 'kysely';
import { messageOf } from '../../common';
import { POSTGRES_BEGIN } from './threads/dialect';

export type DialectName = 'sqlite' | 'postgres';

/** Append only: a released migration never changes. Each runs in a transaction. */
const MIGRATIONS: Record<string, (types: Types) => string[]> = {
  '0001-initial': ({ id, bytes, serial, clustered }) => [
    `create table catalog_version (version bigint not null)`,
    `insert into catalog_version values (0)`,
    `create table entities (
       kind text not null, id ${id} not null, version bigint not null, doc text,
       primary key (kind, id))`,
    `create index entities_by_version on entities (version)`,
    `create index entities_removed on entities (version) where doc is null`,
    `create table source_code (
       fn_id ${id} not null, hash text not null, code ${bytes} not null,
       primary key (fn_id, hash))`,
    `create table call_records (
       id ${id} primary key, fn_id ${id} not null, lane integer not null, status text not null,
       doc text not null) ${clustered}`,
    `create index call_records_by_fn on call_records (fn_id, id, lane)`,
    `create table call_payloads (
       call_id ${id} not null references call_records (id) on delete cascade, part text not null,
       size bigint not null, head text not null, body ${bytes} not null,
       primary key (call_id, part))`,
    `create table call_queue (
       call_id ${id} primary key, fn_id ${id} not null, size bigint not null,
       due_at bigint not null, holder text) ${clustered}`,
    `create index call_queue_by_fn on call_queue (fn_id, due_at, call_id, size)`,
    `create table schedule_ticks (trigger_id ${id} primary key, last_tick bigint not null)`,
    `create table log_lines (
       seq ${serial}, fn_id ${id} not null, call_id ${id}, time bigint not null,
       stream text not null, line text not null)`,
    `create index log_lines_by_fn on log_lines (fn_id, seq)`,
    `create index log_lines_by_call on log_lines (call_id, seq)`,
  ],
  '0002-catalog-commits': () => [
    `create table catalog_commits (version bigint primary key, id text not null)`,
  ],
  '0003-idempotency-keys': ({ id, clustered }) => [
    `create table idempotency_keys (
       fn_id ${id} not null, key_hash ${id} not null, call_id ${id} not null,
       primary key (fn_id, key_hash)) ${clustered}`,
  ],
  '0004-workflows': ({ id, bytes, serial, clustered }) => [
    `create table workflow_revisions (id ${id} primary key, doc text not null)`,
    `create table workflow_runs (
       id ${id} primary key references call_records (id) on delete cascade, fn_id ${id} not null,
       revision_id ${id} not null references workflow_revisions (id), status text not null,
       version bigint not null, wake_at bigint, due_at bigint, kept_until bigint,
       size bigint not null, origin text not null, state text, output ${bytes})`,
    `create index workflow_runs_due on workflow_runs (due_at) where due_at is not null`,
    `create index workflow_runs_unfinished on workflow_runs (fn_id) where kept_until is null`,
    `create index workflow_runs_by_revision on workflow_runs (revision_id)`,
    `create table workflow_steps (
       run_id ${id} not null references workflow_runs (id) on delete cascade, seq integer not null,
       parent integer not null, task text not null, nth integer not null, status text not null,
       doc text not null, primary key (run_id, seq)) ${clustered}`,
    `create table workflow_values (
       run_id ${id} not null references workflow_runs (id) on delete cascade, id ${id} not null,
       json ${bytes} not null, primary key (run_id, id))`,
    `create table workflow_listeners (
       run_id ${id} not null references workflow_runs (id) on delete cascade, app_id ${id} not null,
       fn_id ${id} not null, selector ${id} not null, key_hash ${id} not null,
       primary key (app_id, selector, key_hash, run_id)) ${clustered}`,
    `create index workflow_listeners_by_run on workflow_listeners (run_id)`,
    `create table workflow_events (id ${id} primary key, body ${bytes} not null)`,
    `create table workflow_messages (
       seq ${serial}, run_id ${id} not null, fn_id ${id} not null, due_at bigint,
       event_id ${id}, size bigint not null, head text not null, body ${bytes})`,
    `create index workflow_messages_by_run on workflow_messages (run_id, seq)`,
    `create index workflow_messages_due on workflow_messages (due_at) where due_at is not null`,
    `create index workflow_messages_by_event on workflow_messages (event_id)
       where event_id is not null`,
  ],
  '0005-search-and-statistics': ({ id, clustered, outcome, parentId }) => [
    `create index call_records_by_status on call_records (fn_id, status, id)
       where status <> 'success'`,
    `create index call_records_by_outcome on call_records (fn_id, ${outcome}, id)
       where ${outcome} >= '300'`,
    `create index call_records_by_parent on call_records (${parentId}, id)
       where ${parentId} is not null`,
    `create table call_statistics (
       fn_id ${id} not null, minute bigint not null, writer ${id} not null, doc text not null,
       primary key (fn_id, minute, writer)) ${clustered}`,
    `create index call_statistics_by_minute on call_statistics (minute)`,
  ],
  // Agents of 0.2.0 may still be writing to these tables, so every new column can be null.
  '0006-kept-events-and-run-budgets': ({ id, bytes, clustered, lockTables }) => [
    ...lockTables(
      'idempotency_keys, call_records, workflow_revisions, workflow_runs, workflow_messages, workflow_events',
    ),
    `alter table idempotency_keys add column sender_hash text`,
    `alter table call_records add column end_key ${id}`,
    `create index call_records_by_end on call_records (fn_id, (coalesce(end_key, id))) where lane = 1`,
    `alter table workflow_messages add column sent_at bigint`,
    `alter table workflow_runs add column sealed_output ${bytes}`,
    `update workflow_runs set size = coalesce(length(state), 0)
       + (select coalesce(sum(size), 0) from call_payloads where call_id = workflow_runs.id)
       + (select coalesce(sum(length(json)), 0) from workflow_values where run_id = workflow_runs.id)
       where kept_until is null`,
    `drop index workflow_runs_unfinished`,
    `create index workflow_runs_unfinished on workflow_runs (fn_id, size) where kept_until is null`,
    `alter table workflow_revisions add column keeps_events_of ${id}`,
    `create index workflow_revisions_keeping on workflow_revisions (keeps_events_of)
       where keeps_events_of is not null`,
    `create table workflow_kept_events (
       id ${id} primary key references workflow_events (id) on delete cascade, app_id ${id} not null,
       digest ${id} not null, sent_at bigint not null, size bigint not null,
       head text not null) ${clustered}`,
    `create table workflow_event_keys (
       app_id ${id} not null, selector ${id} not null, key_hash ${id} not null,
       event_id ${id} not null references workflow_kept_events (id) on delete cascade,
       primary key (app_id, selector, key_hash, event_id)) ${clustered}`,
    `create index workflow_event_keys_by_event on workflow_event_keys (event_id)`,
    `create table workflow_taken_events (
       run_id ${id} not null references workflow_runs (id) on delete cascade, digest ${id} not null,
       primary key (run_id, digest)) ${clustered}`,
  ],
  '0007-fences': () => [`alter table call_queue add column fence bigint not null default 0`],
  '0008-canary-tallies': ({ id, clustered }) => [
    `create table canary_tallies (
       step ${id} not null, writer ${id} not null, doc text not null,
       primary key (step, writer)) ${clustered}`,
  ],
  // The columns are generated, so they are also right in the rows that agents of 0.2.0 write.
  '0009-record-columns': ({ lockTables, addRecordColumns }) => [
    ...lockTables('call_records'),
    `drop index call_records_by_outcome`,
    `drop index call_records_by_parent`,
    ...addRecordColumns,
    `create index call_records_by_outcome on call_records (fn_id, outcome, id) where outcome >= '300'`,
    `create index call_records_by_parent on call_records (parent_id, id) where parent_id is not null`,
  ],
  '0010-call-blocks': ({ id, bytes }) => [
    `create table call_blocks (
       last_id ${id} primary key, first_id ${id} not null, fn_id ${id} not null, outcome text not null,
       count integer not null, doc text not null, data ${bytes} not null)`,
    `create index call_blocks_by_fn on call_blocks (fn_id, last_id, count, outcome, first_id)`,
  ],
  '0011-holds': ({ id }) => [
    `create table holds (
       name ${id} primary key, holder ${id} not null, fence integer not null,
       ends_at bigint not null, doc text)`,
    `alter table schedule_ticks add column last_call_id ${id}`,
  ],
  '0012-history-and-incidents': ({ id, serial }) => [
    `create table history (seq ${serial}, app_id ${id} not null, fn_name text, doc text not null)`,
    `create index history_by_app on history (app_id, seq)`,
    `create table incidents (name ${id} primary key, seen_at bigint not null, doc text not null)`,
  ],
};

type Types = (typeof TYPES)[DialectName];

/**
 * A record as JSON. PostgreSQL refuses a NUL or half a surrogate pair, which an error's message may
 * hold, so those are replaced. Escaped backslashes go first, so that none is read as starting an escape.
 */
const RECORD_JSON = String.raw`replace(replace(replace(doc,
  $$\\$$, $$\u005c$$), $$\u0000$$, $$\u001a$$), $$\ud$$, '?')::json`;

/** `outcome` and `parentId` are for the indexes of 0005 alone, which 0009 replaces. */
const TYPES = {
  sqlite: {
    outcome: `(coalesce(cast(doc ->> 'status_code' as text), doc ->> 'error_code'))`,
    parentId: `(doc ->> 'parent_id')`,
    addRecordColumns: [
      `outcome text as (coalesce(cast(doc ->> 'status_code' as text), doc ->> 'error_code'))`,
      `parent_id text as (doc ->> 'parent_id')`,
      `error text as (doc -> 'error')`,
    ].map((column) => `alter table call_records add column ${column}`),
    id: 'text',
    bytes: 'blob',
    serial: 'integer primary key autoincrement',
    clustered: 'without rowid',
    lockTables: (): string[] => [],
  },
  postgres: {
    outcome: `(coalesce(substring(doc from '"status_code":([0-9]+)'),
      substring(doc from '"error_code":"([^"]+)')) collate "C")`,
    parentId: `(substring(doc from '"parent_id":"([^"]+)'))`,
    addRecordColumns: [
      `alter table call_records
         add column outcome text collate "C" generated always as
           (coalesce(${RECORD_JSON} ->> 'status_code', ${RECORD_JSON} ->> 'error_code')) stored,
         add column parent_id text collate "C" generated always as
           (${RECORD_JSON} ->> 'parent_id') stored,
         add column error text generated always as
           (case when status <> 'success' then ${RECORD_JSON} ->> 'error' end) stored`,
    ],
    id: 'text collate "C"',
    bytes: 'bytea',
    serial: 'bigint generated always as identity primary key',
    clustered: '',
    lockTables: (tables: string): string[] => [lockWithoutDeadlock(tables)],
  },
};

/**
 * Running agents lock tables in other orders. So a migration takes all its locks first, and lets go
 * and tries again well before PostgreSQL would end one of their transactions as a deadlock.
 */
function lockWithoutDeadlock(tables: string): string {
  return `do $$ begin
    set local lock_timeout = '100ms';
    for attempt in 1..100 loop
      begin
        lock table ${tables} in access exclusive mode;
        set local lock_timeout = default;
        return;
      exception when lock_not_available then
        perform pg_sleep(0.1);
      end;
    end loop;
    raise 'its tables are in use by a long transaction, such as a backup, and cannot be migrated yet';
  end $$`;
}

export async function migrate<T>(db: Kysely<T>, dialect: DialectName): Promise<void> {
  const migrations: Record<string, Migration> = {};
  for (const [name, statements] of Object.entries(MIGRATIONS)) {
    migrations[name] = {
      async up(tx) {
        for (const statement of statements(TYPES[dialect])) await sql.raw(statement).execute(tx);
      },
    };
  }
  const provider = { getMigrations: () => Promise.resolve(migrations) };
  const run = async (on: Kysely<T>, disableTransactions: boolean): Promise<void> => {
    const migrator = new Migrator({ db: on, provider, disableTransactions });
    const { error } = await migrator.migrateToLatest();
    if (!error) return;
    const isNewer = messageOf(error).includes('previously executed migration');
    throw new Error(isNewer ? 'it was written by a newer hotfn' : messageOf(error), {
      cause: error,
    });
  };
  if (dialect === 'sqlite') return run(db, false);
  return inLockedTransaction(db, (connection) => run(connection, true));
}

/** Kysely's own number, so that an agent of an earlier release waits for the same lock. */
const MIGRATION_LOCK = 3853314791062309107n;

/** The migrator refuses a `Transaction`, so this one is begun and ended by plain statements. */
function inLockedTransaction<T>(
  db: Kysely<T>,
  work: (connection: Kysely<T>) => Promise<void>,
): Promise<void> {
  return db.connection().execute(async (connection) => {
    await sql.raw(POSTGRES_BEGIN).execute(connection);
    try {
      await sql`select pg_advisory_xact_lock(${sql.lit(MIGRATION_LOCK)})`.execute(connection);
      await work(connection);
      await sql`commit`.execute(connection);
    } catch (error) {
      // If the connection is lost, so is the transaction, and the first error says why.
      await sql`rollback`.execute(connection).catch(() => {});
      throw error;
    }
  });
}
