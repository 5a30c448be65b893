import { sql } from 'kysely';
import type { LogLine } from '../../../common';
import { contains } from '../../database/contains';
import { type Database, inChunks } from '../../database/database';

/** Any number that is ours alone among the database's advisory locks. */
const APPEND_LOCK = 0x686f7466;

export interface LogFilter {
  callId?: string;
  /** Text in the line, in either case. */
  text?: string;
  /** Read on from this position. Without it, the last lines are read. */
  after?: number;
  /** Read only lines before this position. */
  before?: number;
  limit: number;
}

export interface LogPage {
  /** Oldest first. */
  lines: LogLine[];
  /** The position to read on from. */
  next: number;
  /** The position of the first line, unless it is known that no line comes before it. */
  previous?: number;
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

  read(fnIds: string[], filter: LogFilter): Promise<LogPage> {
    const { callId, text, after, before, limit } = filter;
    const { dialectName } = this.#database;
    return this.#database.run(async (db) => {
      // A reader that follows goes on from here, so lines that it does not want are searched once.
      const last = db.selectFrom('log_lines').select('seq').orderBy('seq', 'desc').limit(1);
      const end = Math.max((await last.executeTakeFirst())?.seq ?? 0, after ?? 0);
      if (fnIds.length === 0 || limit === 0) return { lines: [], next: end };

      let wanted = db.selectFrom('log_lines').select('seq').where('seq', '<=', end);
      // First, since most lines fail it, and SQLite tests in this order.
      if (text) wanted = wanted.where(contains(dialectName, sql.ref('line'), text));
      // Functions' lines lie between each other, so to search several SQLite had best read the table
      // in order. An expression in place of the column keeps it from the index.
      const skipsIndex = dialectName === 'sqlite' && (callId || (text && fnIds.length > 1));
      wanted = wanted.where(skipsIndex ? sql<string>`+fn_id` : 'fn_id', 'in', fnIds);
      if (callId) wanted = wanted.where('call_id', '=', callId);

      if (before !== undefined) wanted = wanted.where('seq', '<', before);
      // From the end, one more line is read to learn whether there are earlier ones.
      wanted =
        after === undefined
          ? wanted.orderBy('seq', 'desc').limit(limit + 1)
          : wanted.where('seq', '>', after).orderBy('seq').limit(limit);

      const found = db.selectFrom('log_lines').selectAll().where('seq', 'in', wanted);
      const rows = await found.orderBy('seq').execute();
      const lines = rows.slice(-limit);
      const hasMore = after !== undefined && lines.length === limit;
      const hasEarlier = after !== undefined || rows.length > limit;
      const previous = hasEarlier ? lines[0]?.seq : undefined;
      return { lines, next: hasMore ? lines.at(-1)!.seq : end, previous };
    });
  }
}
