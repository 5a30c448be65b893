import { z } from 'zod';
import { HotfnError } from '../../common';

const MOST = 100;

/** As in Fn, a size that makes no sense means the default. */
export const pageSize = (fallback: number) =>
  z.coerce
    .number()
    .catch(fallback)
    .transform((size) => (size >= 1 ? Math.min(MOST, Math.floor(size)) : fallback));

export const pageQuery = z.object({ cursor: z.string().optional(), per_page: pageSize(30) });

export interface Page<Item> {
  items: Item[];
  next_cursor?: string;
}

/** Pages by name. Triggers of different functions may share one, so the id breaks ties. */
export function pageByName<Row extends { id: string; name: string }, Item>(
  rows: Row[],
  { cursor = '', per_page, name }: z.output<typeof pageQuery> & { name?: string },
  present: (row: Row) => Item,
): Page<Item> {
  if (!/^[\w-]*$/.test(cursor))
    throw new HotfnError('invalid', 'cursor: is not one that this API gave');
  const after = Buffer.from(cursor, 'base64url').toString();
  const rest = rows
    .filter((row) => !name || row.name === name)
    .map((row) => ({ row, key: `${row.name} ${row.id}` }))
    .filter(({ key }) => key > after)
    .sort((a, b) => (a.key < b.key ? -1 : 1));
  const last = rest.length > per_page ? rest[per_page - 1] : undefined;
  return {
    items: rest.slice(0, per_page).map(({ row }) => present(row)),
    next_cursor: last && Buffer.from(last.key).toString('base64url'),
  };
}
