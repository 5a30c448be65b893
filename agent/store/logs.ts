import { sql } from 'kysely';
import type { LogLine } from '../../common';
import { type Database, inChunks } from './database';

/** Any number that is ours alone among the database's advisory locks. */
const APPEND_LOCK = 0x686f7466;

export interface LogFilter {
  callId?: string;
  /** Read on from this position. Without it, the last lines are read. */
  after?: number;
  limit: number;
}

export class LogStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  append(lines: LogLine[]): Promise<void> {
    return this.#database.transaction(async (db) => {
      // Positions must become visible in order, or a reader that follows would skip lines.
      if (this.#database.shared)
        await sql`select pg_advisory_xact_lock(${APPEND_LOCK})`.execute(db);
      for (const rows of inChunks(lines)) await db.insertInto('log_lines').values(rows).execute();
    });
  }

  /** Oldest first. */
  async read(
    fnId: string,
    { callId, after, limit }: LogFilter,
  ): Promise<(LogLine & { seq: number })[]> {
    const rows = await this.#database.run((db) => {
      let query = db.selectFrom('log_lines').selectAll().limit(limit);
      query = callId ? query.where('call_id', '=', callId) : query.where('fn_id', '=', fnId);
      if (after === undefined) return query.orderBy('seq', 'desc').execute();
      return query.where('seq', '>', after).orderBy('seq').execute();
    });
    return rows.filter(({ fn_id }) => fn_id === fnId).sort((a, b) => a.seq - b.seq);
  }
}
