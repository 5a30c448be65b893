import { type HistoryEntry, LIMITS } from '../../common';
import { type Database, type Db, inChunks } from '../database/database';

export interface AppEntry {
  appId: string;
  entry: HistoryEntry;
}

export interface HistoryFilter {
  fnName?: string;
  /** The `next` of the page before. */
  before?: number;
  limit: number;
}

export class HistoryStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  add(entries: AppEntry[]): Promise<void> {
    return this.#database.transaction((db) => addEntries(db, entries));
  }

  async list(
    appId: string,
    { fnName, before, limit }: HistoryFilter,
  ): Promise<{ entries: HistoryEntry[]; next?: number }> {
    const rows = await this.#database.run((db) =>
      db
        .selectFrom('history')
        .select(['seq', 'doc'])
        .where('app_id', '=', appId)
        .$if(fnName !== undefined, (query) => query.where('fn_name', '=', fnName ?? ''))
        .$if(before !== undefined, (query) => query.where('seq', '<', before ?? 0))
        .orderBy('seq', 'desc')
        .limit(limit + 1)
        .execute(),
    );
    const entries = rows.slice(0, limit).map(({ doc }) => JSON.parse(doc) as HistoryEntry);
    return { entries, next: rows.length > limit ? rows[limit - 1]?.seq : undefined };
  }
}

/** Adds entries, and drops the oldest of an app that then has too many. */
export async function addEntries(db: Db, entries: AppEntry[]): Promise<void> {
  for (const chunk of inChunks(entries)) {
    const rows = chunk.map(({ appId, entry }) => ({
      app_id: appId,
      fn_name: entry.function ?? null,
      doc: JSON.stringify(entry),
    }));
    await db.insertInto('history').values(rows).execute();
  }
  for (const appId of new Set(entries.map((one) => one.appId))) {
    const newestDropped = db
      .selectFrom('history')
      .select('seq')
      .where('app_id', '=', appId)
      .orderBy('seq', 'desc')
      .limit(1)
      .offset(LIMITS.historyEntries);
    await db
      .deleteFrom('history')
      .where('app_id', '=', appId)
      .where('seq', '<=', newestDropped)
      .execute();
  }
}

export async function removeHistories(db: Db, appIds: string[]): Promise<void> {
  if (appIds.length > 0) await db.deleteFrom('history').where('app_id', 'in', appIds).execute();
}
