import { sql } from 'kysely';
import { newId } from '../../../common';
import { type Effects, noEffects } from './call-control';
import { type Database, type Db, inChunks } from '../../database/database';
import { encodeHead, type Sealable } from '../../database/heads';
import { keepEvent, lockKeptEvents } from './kept-events';
import { enqueueCalls } from '../../queue/store/writes';
import type { NewCall } from '../../queue/store/types';
import { type Audience, HEAD_START_MS, type Message } from './run-rows';

/** An event, and where it goes. */
export interface RoutedEvent extends Sealable {
  appId: string;
  /** Stands for its source and id, which together identify a CloudEvent. */
  digest: string;
  /** The calls of the triggers that it matches. */
  calls: NewCall[];
  audiences: Audience[];
  /** The listeners that it is kept for, in case a run reaches one of them later. */
  keptFor: Audience[];
}

/** Of the runs that one event reaches, this many are woken at once, and the rest by the poll. */
const WOKEN_AT_ONCE = 100;

export class EventStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** The selectors that an app's runs listen with. It takes one look-up for each, however many runs share it. */
  async selectors(appId: string): Promise<string[]> {
    const query = sql<{ found: string }>`
      with recursive selectors (found) as (
        select min(selector) from workflow_listeners where app_id = ${appId}
        union all
        select (select min(selector) from workflow_listeners where app_id = ${appId} and selector > found)
        from selectors where found is not null)
      select found from selectors where found is not null`;
    const { rows } = await this.#database.run((db) => query.execute(db));
    return rows.map(({ found }) => found);
  }

  /** The ids of an app's revisions that have `keep_events`, and runs that are under way or can resume. */
  async keepingRevisions(appId: string): Promise<string[]> {
    const rows = await this.#database.run((db) =>
      db
        .selectFrom('workflow_revisions')
        .select('id')
        .where('keeps_events_of', '=', appId)
        .where(
          sql<boolean>`exists (select 1 from workflow_runs
            where revision_id = workflow_revisions.id and status <> 'ended')`,
        )
        .execute(),
    );
    return rows.map(({ id }) => id);
  }

  /** Takes events of one app. */
  publish(events: RoutedEvent[]): Promise<Effects> {
    return this.#database.sharedTransaction(async (db) => {
      const kept = events.find(isKept);
      if (kept && this.#database.shared) await lockKeptEvents(db, kept.appId, 'keep');
      const effects = noEffects();
      await publishEvents(db, events, effects);
      return effects;
    });
  }
}

export function isKept({ keptFor }: RoutedEvent): boolean {
  return keptFor.length > 0;
}

export async function publishEvents(
  db: Db,
  events: RoutedEvent[],
  effects: Effects,
): Promise<void> {
  const calls = events.flatMap((event) => event.calls);
  await enqueueCalls(db, calls);
  effects.queued.push(...calls.filter(({ duplicateOf }) => !duplicateOf));
  for (const event of events) await offer(db, event, effects);
}

async function offer(
  db: Db,
  { appId, digest, body, isSealed, audiences, keptFor }: RoutedEvent,
  effects: Effects,
): Promise<void> {
  const id = newId();
  const sentAt = db.now();
  const head = encodeHead({ kind: 'event', digest } satisfies Message['head'], isSealed);
  let offered = 0;
  for (const chunk of inChunks(audiences, 100)) {
    const runs = chunk.map(
      ({ selector, key }) => sql`select distinct run_id, fn_id from workflow_listeners
        where app_id = ${appId} and selector = ${selector} ${key ? sql`and key_hash = ${key}` : sql``}`,
    );
    // A run with several listeners that match is offered the event once.
    const { numAffectedRows } = await sql`
      insert into workflow_messages (run_id, fn_id, due_at, event_id, sent_at, size, head)
      select run_id, fn_id, cast(${sentAt + HEAD_START_MS} as bigint), cast(${id} as text),
        cast(${sentAt} as bigint), cast(${body.length} as bigint), cast(${head} as text)
      from (${sql.join(runs, sql` union `)}) as runs
      where run_id not in (select run_id from workflow_messages where event_id = ${id})`.execute(
      db,
    );
    offered += Number(numAffectedRows);
  }
  if (offered === 0 && keptFor.length === 0) return;
  await db.insertInto('workflow_events').values({ id, body }).execute();
  if (keptFor.length > 0) {
    const kept = { id, app_id: appId, digest, sent_at: sentAt, size: body.length, head };
    await keepEvent(db, kept, keptFor);
  }
  if (offered === 0) return;
  const woken = await db
    .selectFrom('workflow_messages')
    .select(['run_id as id', 'fn_id'])
    .where('event_id', '=', id)
    .limit(WOKEN_AT_ONCE)
    .execute();
  effects.woken.push(...woken);
}
