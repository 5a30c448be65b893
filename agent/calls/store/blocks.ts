import { sql } from 'kysely';
import { type CallRecord, firstIdAt, timeOfId } from '../../../common';
import { type Db, inChunks } from '../../database/database';
import { LANE } from '../../database/tables';
import { type Block, BLOCK_REACH_MS, type Entry, entriesOf, RECORD_BYTES } from './block';
import type { CallFilter } from './record-search';

const FIRST_PAGE = 8;
const LARGEST_PAGE = 256;

/** No block that holds an id from before this one has a last id beyond the one that is returned. */
const beyondBlocksOf = (id: string): string => firstIdAt(timeOfId(id) + 2 * BLOCK_REACH_MS + 1);

export const newestFirst = (a: { id: string }, b: { id: string }): number => (a.id < b.id ? 1 : -1);

/** Safe to repeat after a failure. */
export async function saveBlocks(db: Db, rows: ReturnType<Block['seal']>[]): Promise<void> {
  for (const chunk of inChunks(rows, 100)) {
    await db
      .insertInto('call_blocks')
      .values(chunk)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

export async function findInBlocks(db: Db, id: string): Promise<CallRecord | undefined> {
  const bytes = Buffer.from(id);
  const place = db.isShared ? sql`position(${bytes} in data)` : sql`instr(data, ${bytes})`;
  const row = await db
    .selectFrom('call_blocks')
    .select(['doc', 'data'])
    .where('last_id', '>=', id)
    .where('last_id', '<', beyondBlocksOf(id))
    .where('first_id', '<=', id)
    .where(place, '>', 0)
    .executeTakeFirst();
  return (
    row &&
    entriesOf(row)
      .find((entry) => entry.id === id)
      ?.read()
  );
}

/** The newest `count` records in these functions' blocks that pass the filter, newest first. */
export async function searchBlocks(
  db: Db,
  fnIds: string[],
  filter: CallFilter,
  count: number,
): Promise<CallRecord[]> {
  const { status = 'success', outcomes, error, parentId, before, after = '' } = filter;
  const mayBeSuccess = outcomes?.some((outcome) => outcome < '500') ?? true;
  if (status !== 'success' || !mayBeSuccess || error || parentId) return [];
  const matching = db
    .selectFrom('call_blocks')
    .select('last_id')
    .where('fn_id', 'in', fnIds)
    .$if(outcomes !== undefined, (query) => query.where('outcome', 'in', outcomes ?? []))
    .$if(before !== undefined, (query) => query.where('first_id', '<', before ?? ''))
    .orderBy('last_id', 'desc');
  let found: Entry[] = [];
  // Blocks overlap, so they are read until the next cannot hold a newer record than the last that is wanted.
  for (
    let below = before && beyondBlocksOf(before), page = FIRST_PAGE;
    ;
    page = Math.min(8 * page, LARGEST_PAGE)
  ) {
    const oldestWanted = found[count - 1]?.id ?? after;
    const next = matching
      .where('last_id', '>', oldestWanted)
      .$if(below !== undefined, (query) => query.where('last_id', '<', below ?? ''))
      .limit(page);
    const rows = await db
      .selectFrom('call_blocks')
      .select(['last_id', 'doc', 'data'])
      .where('last_id', 'in', next)
      .orderBy('last_id', 'desc')
      .execute();
    const wanted = rows
      .flatMap(entriesOf)
      .filter(({ id }) => id > oldestWanted && (!before || id < before));
    found = [...found, ...wanted].sort(newestFirst).slice(0, count);
    if (rows.length < page) return found.map((entry) => entry.read());
    below = rows.at(-1)?.last_id;
  }
}

export async function countInBlocks(db: Db, fnId: string): Promise<number> {
  const { total } = await db
    .selectFrom('call_blocks')
    .select(sql<number>`coalesce(sum(count), 0)`.as('total'))
    .where('fn_id', '=', fnId)
    .executeTakeFirstOrThrow();
  return total;
}

/**
 * Finds the id up to which a function's direct calls must go for `keep` of them to be left, and removes
 * those that are in blocks. A block is as old as its last call.
 */
export async function trimBlocks(db: Db, fnId: string, keep: number): Promise<string | undefined> {
  const rows = sql`from call_records where fn_id = ${fnId} and lane = ${sql.lit(LANE.synchronous)}`;
  const [counted] = (await sql<{ total: number }>`select count(*) as total ${rows}`.execute(db))
    .rows;
  const excess = (counted?.total ?? 0) + (await countInBlocks(db, fnId)) - keep;
  if (excess <= 0) return undefined;
  const found = await sql<{ id: string; total: number }>`
    select id, total from (
      select id, sum(count) over (order by id) as total from (
        select * from (select id, 1 as count ${rows} order by id limit ${excess}) as oldest_rows
        union all
        select * from (select last_id, count from call_blocks where fn_id = ${fnId}
          order by last_id limit ${excess}) as oldest_blocks) as oldest) as sums
    where total >= ${excess} order by id limit 1`.execute(db);
  const [last] = found.rows;
  if (!last) return undefined;
  const spared = last.total - excess;
  await db
    .deleteFrom('call_blocks')
    .where('fn_id', '=', fnId)
    .where('last_id', spared > 0 ? '<' : '<=', last.id)
    .execute();
  await db
    .updateTable('call_blocks')
    .set({
      count: spared,
      data: sql`substr(data, (count - ${spared}) * ${sql.lit(RECORD_BYTES)} + 1)`,
    })
    .where('last_id', '=', last.id)
    .where('count', '>', spared)
    .execute();
  return last.id;
}
