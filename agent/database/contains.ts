import { type Expression, type RawBuilder, sql } from 'kysely';
import type { DialectName } from './migrations';

/** Whether `text` is in the column, in either case. SQLite knows the cases of ASCII alone. */
export function contains(
  dialect: DialectName,
  column: Expression<unknown>,
  text: string,
): RawBuilder<boolean> {
  // What is stored has the same stand-in for a NUL.
  const pattern = `%${text.replaceAll('\0', '\ufffd').replace(/[\\%_]/g, '\\$&')}%`;
  return sql`${column} ${sql.raw(dialect === 'sqlite' ? 'like' : 'ilike')} ${pattern} escape '\\'`;
}
