import { type RawBuilder, sql } from 'kysely';

/** Counting takes a look at each row, so no function has more than this many counted in a millisecond. */
const ROWS_PER_MS = 5;

/** A query for the ids of the functions that have rows in a table. It takes one look-up for each function. */
export function functionsIn(table: string, condition = sql`true`): RawBuilder<{ id: string }> {
  const rows = sql`from ${sql.table(table)} where ${condition}`;
  return sql`with recursive fns (id) as (
      select min(fn_id) ${rows}
      union all select (select min(fn_id) ${rows} and fn_id > fns.id) from fns where fns.id is not null)
    select id from fns where id is not null`;
}

/** Decides how often each function's rows are counted: the more it has, the more seldom. */
export class Recounts<Count extends { fn_id: string }> {
  #nextAt = new Map<string, number>();
  readonly #count: (fnIds: string[]) => Promise<Count[]>;
  readonly #rowsOf: (count: Count) => number;

  constructor(count: (fnIds: string[]) => Promise<Count[]>, rowsOf: (count: Count) => number) {
    this.#count = count;
    this.#rowsOf = rowsOf;
  }

  /** Counts those of these functions whose turn has come, and names the others. */
  async take(fnIds: string[], now: number): Promise<[counts: Count[], skipped: Set<string>]> {
    const skipped = new Set(fnIds.filter((id) => (this.#nextAt.get(id) ?? 0) > now));
    const counts = await this.#count(fnIds.filter((id) => !skipped.has(id)));
    this.#nextAt = new Map([...this.#nextAt].filter(([id]) => skipped.has(id)));
    for (const one of counts) this.#nextAt.set(one.fn_id, now + this.#rowsOf(one) / ROWS_PER_MS);
    return [counts, skipped];
  }
}
