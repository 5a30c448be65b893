import type { Database, Db } from '../database/database';
import type { NewCall } from '../queue/store/types';
import { enqueueCalls } from '../queue/store/writes';
import type { Incident } from './watcher';

export function nameOf({ type, appId, key }: Pick<Incident, 'type' | 'appId' | 'key'>): string {
  return `${appId} ${type} ${key}`;
}

/**
 * The incidents that have not ended. The calls that announce a start or an end are queued in the
 * transaction that adds or removes the row, so of several agents exactly one announces it.
 */
export class IncidentStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async all(): Promise<Incident[]> {
    const rows = await this.#database.run((db) => db.selectFrom('incidents').selectAll().execute());
    return rows.map(({ doc, seen_at }) => ({ ...(JSON.parse(doc) as Incident), seenAt: seen_at }));
  }

  /** Says whether this agent was the first. */
  open(incident: Incident, calls: NewCall[]): Promise<boolean> {
    const row = { name: nameOf(incident), seen_at: incident.seenAt, doc: JSON.stringify(incident) };
    return this.#announce(calls, (db) =>
      db
        .insertInto('incidents')
        .values(row)
        .onConflict((conflict) => conflict.doNothing())
        .returning('name')
        .execute(),
    );
  }

  async touch(incident: Incident, now: number): Promise<void> {
    await this.#database.run((db) =>
      db
        .updateTable('incidents')
        .set({ seen_at: now })
        .where('name', '=', nameOf(incident))
        .execute(),
    );
  }

  /** Does nothing if another agent has ended the incident, or has seen its problem again. */
  close(incident: Incident, calls: NewCall[]): Promise<boolean> {
    return this.#announce(calls, (db) =>
      db
        .deleteFrom('incidents')
        .where('name', '=', nameOf(incident))
        .where('seen_at', '=', incident.seenAt)
        .returning('name')
        .execute(),
    );
  }

  /** Queues calls that belong to no incident. */
  send(calls: NewCall[]): Promise<void> {
    return this.#database.transaction((db) => enqueueCalls(db, calls));
  }

  #announce(calls: NewCall[], write: (db: Db) => Promise<unknown[]>): Promise<boolean> {
    return this.#database.transaction(async (db) => {
      const isFirst = (await write(db)).length > 0;
      if (isFirst) await enqueueCalls(db, calls);
      return isFirst;
    });
  }
}
