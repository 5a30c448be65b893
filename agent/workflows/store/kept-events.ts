import { sql } from 'kysely';
import { type CallRecord, firstIdAt, MB } from '../../../common';
import { type Db, inChunks } from '../../database/database';
import { type Audience, HEAD_START_MS, type KeptEvent } from './run-rows';

// For workflows with `keep_events`. An event is kept under the listeners that could want it, so a run
// that begins to listen finds its own events without reading those of other runs.

/** What is kept for one app. docs/reference/workflows.md lists these. */
export const KEPT_EVENTS = { count: 10_000, bytes: 256 * MB, ms: 7 * 86_400_000 };

/** The key under which an event is kept for every listener that has the selector. */
const ANY_KEY = '';
/** The first half of the number of an advisory lock. The second is a hash of the app's id. */
const LOCK_CLASS = 27_001;

/**
 * On PostgreSQL, a transaction that keeps an event and one that adds its listener could each miss the
 * other's rows. So they take this lock, before any other.
 */
export async function lockKeptEvents(db: Db, appId: string, use: 'keep' | 'read'): Promise<void> {
  const lock = sql.raw(use === 'keep' ? 'pg_advisory_xact_lock' : 'pg_advisory_xact_lock_shared');
  await sql`select ${lock}(${sql.lit(LOCK_CLASS)}, hashtext(${appId}))`.execute(db);
}

export async function keepEvent(db: Db, event: KeptEvent, audiences: Audience[]): Promise<void> {
  await db.insertInto('workflow_kept_events').values(event).execute();
  const { app_id, id: event_id } = event;
  for (const chunk of inChunks(audiences)) {
    const keys = chunk.map(({ selector, key = ANY_KEY }) => ({ selector, key_hash: key }));
    await db
      .insertInto('workflow_event_keys')
      .values(keys.map((key) => ({ app_id, event_id, ...key })))
      .execute();
  }
}

export async function noteTakenEvents(db: Db, run_id: string, digests: string[]): Promise<void> {
  for (const chunk of inChunks(digests)) {
    await db
      .insertInto('workflow_taken_events')
      .values(chunk.map((digest) => ({ run_id, digest })))
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

/**
 * Gives a run the events for its stored listeners that were sent since it began, and that it has not
 * taken. Says whether there were any.
 */
export async function offerKeptEvents(db: Db, run: CallRecord): Promise<boolean> {
  const { id, fn_id, created_at } = run;
  // SQLite keeps the order of a cross join, and so never reads all of a selector's events.
  const idsWith = (key: unknown) => sql`
    select keyed.event_id from workflow_listeners as listener cross join workflow_event_keys as keyed
    where listener.run_id = ${id} and keyed.app_id = listener.app_id
      and keyed.selector = listener.selector and keyed.key_hash = ${key}
      and keyed.event_id >= ${firstIdAt(created_at)}`;
  const ids = sql`${idsWith(sql.ref('listener.key_hash'))} union ${idsWith(sql.lit(ANY_KEY))}`;
  // Those that it has a message of already are added again, so that it reads all in their order.
  await sql`delete from workflow_messages where run_id = ${id} and event_id in (${ids})`.execute(
    db,
  );
  const { numAffectedRows } = await sql`
    insert into workflow_messages (run_id, fn_id, due_at, event_id, sent_at, size, head)
    select cast(${id} as text), cast(${fn_id} as text), cast(${db.now() + HEAD_START_MS} as bigint),
      id, sent_at, size, head
    from workflow_kept_events as kept
    where id in (${ids}) and not exists (
      select 1 from workflow_taken_events where run_id = ${id} and digest = kept.digest)
    order by id`.execute(db);
  return Number(numAffectedRows) > 0;
}

/** Stops keeping the events that are over their app's bounds, or whose app has been deleted. */
export async function trimKeptEvents(db: Db, now: number, bounds = KEPT_EVENTS): Promise<void> {
  await sql`delete from workflow_kept_events where id in (
    select id from (
      select id, app_id, sent_at, row_number() over newest as place, sum(size) over newest as bytes
      from workflow_kept_events window newest as (partition by app_id order by id desc)) as kept
    where place > ${bounds.count} or bytes > ${bounds.bytes} or sent_at < ${now - bounds.ms}
      or not exists (select 1 from entities
        where kind = 'app' and entities.id = kept.app_id and doc is not null))`.execute(db);
}
