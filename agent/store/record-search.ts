import { type RawBuilder, sql } from 'kysely';
import type { CallStatus, ErrorCode } from '../../common';
import { contains } from './contains';
import { type DialectName, INDEXED_FIELDS } from './migrations';
import { LANE } from './tables';

export interface CallFilter {
  status?: CallStatus;
  /** Replies with a status in this range, and calls that had no reply and one of these errors. */
  http?: { from: number; to: number; errors: ErrorCode[] };
  /** Text in the error's message, in either case. */
  error?: string;
  parentId?: string;
  /** Ids to stay strictly between. */
  before?: string;
  after?: string;
  offset?: number;
  limit: number;
}

type Fragment = RawBuilder<unknown>;

const UNSUCCESSFUL: CallStatus[] = ['failed', 'timeout', 'cancelled'];

/**
 * The records of these functions that pass the filter, newest first.
 *
 * Most calls succeed with a 2xx, and those are found by reading a function's newest. The others have
 * an index of their own, `call_records_unusual`, which costs a hot call nothing.
 */
export function searchRecords(
  dialect: DialectName,
  fnIds: string[],
  filter: CallFilter,
): RawBuilder<{ doc: string }> {
  const { status, http, error, parentId, before, after, offset = 0, limit } = filter;
  const fields = INDEXED_FIELDS[dialect];
  const conditions: Fragment[] = [sql`fn_id in (${sql.join(fnIds)})`];
  const isQueued = status === 'pending' || status === 'running';
  let index = 'call_records_by_fn';

  if (parentId) {
    index = 'call_records_by_parent';
    conditions.push(sql`${sql.raw(fields.parentId)} = ${parentId}`);
  } else if (isQueued) {
    conditions.push(sql`lane = ${sql.lit(LANE.queued)}`);
  } else if (
    error !== undefined ||
    (status ?? 'success') !== 'success' ||
    (http?.from ?? 0) >= 300
  ) {
    index = 'call_records_unusual';
    const statuses = error === undefined ? ['success', ...UNSUCCESSFUL] : UNSUCCESSFUL;
    conditions.push(isUnusual(dialect));
    if (!status) conditions.push(sql`status in (${sql.join(statuses)})`);
  }
  if (status) conditions.push(sql`status = ${status}`);
  if (before) conditions.push(sql`id < ${before}`);
  if (after) conditions.push(sql`id > ${after}`);
  if (http) conditions.push(hasHttpStatus(dialect, http));
  if (error !== undefined) {
    // The field is compared as it is stored, with JSON's escapes.
    conditions.push(
      contains(dialect, textField(dialect, 'error'), JSON.stringify(error).slice(1, -1)),
    );
  }
  return sql`select doc from call_records where id in (
    select id from call_records ${indexedBy(dialect, index)} where ${sql.join(conditions, sql` and `)}
    order by id desc limit ${limit} offset ${offset}) order by id desc`;
}

/** Of each function, the newest record that failed and the newest that timed out. */
export function searchLastErrors(
  dialect: DialectName,
  fnIds: string[],
): RawBuilder<{ doc: string }> {
  return sql`with fns (id) as (values ${sql.join(fnIds.map((id) => sql`(${id})`))}),
      statuses (name) as (values ('failed'), ('timeout'))
    select doc from call_records where id in (
      select (select max(id) from call_records ${indexedBy(dialect, 'call_records_unusual')}
        where fn_id = fns.id and status = statuses.name and ${isUnusual(dialect)})
      from fns, statuses) order by id`;
}

/** The condition of the index `call_records_unusual`. */
function isUnusual(dialect: DialectName): Fragment {
  return sql`status <> 'pending' and status <> 'running'
    and (status <> 'success' or ${sql.raw(INDEXED_FIELDS[dialect].statusCode)} >= 300)`;
}

function hasHttpStatus(dialect: DialectName, http: NonNullable<CallFilter['http']>): Fragment {
  const code = sql.raw(INDEXED_FIELDS[dialect].statusCode);
  const inRange = sql`${code} between ${http.from} and ${http.to}`;
  if (http.errors.length === 0) return inRange;
  const errorCode = textField(dialect, 'error_code');
  const errors = http.errors.map((name) => (dialect === 'sqlite' ? JSON.stringify(name) : name));
  return sql`(${inRange} or (${code} is null and ${errorCode} in (${sql.join(errors)})))`;
}

/** A string of the record, with its escapes. SQLite leaves the quotes on. */
function textField(dialect: DialectName, name: 'error' | 'error_code'): Fragment {
  return dialect === 'sqlite'
    ? sql`(doc -> ${sql.lit(name)})`
    : sql`substring(doc from ${`"${name}":"((?:[^"\\\\]|\\\\.)*)"`}::text)`;
}

/** SQLite has no statistics to choose by. */
function indexedBy(dialect: DialectName, index: string): Fragment {
  return dialect === 'sqlite' ? sql`indexed by ${sql.id(index)}` : sql``;
}
