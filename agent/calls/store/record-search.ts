import { type RawBuilder, sql } from 'kysely';
import type { CallStatus } from '../../../common';
import { contains } from '../../database/contains';
import type { DialectName } from '../../database/migrations';

export interface CallFilter {
  status?: CallStatus;
  /** Only the runs of workflows in which no step is at work. */
  isWaiting?: boolean;
  /** Statuses of replies, and for calls that had no reply, codes of errors. */
  outcomes?: string[];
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
type Docs = RawBuilder<{ doc: string }>;

/** The records of these functions that pass the filter, newest first. */
export function searchRecords(dialect: DialectName, fnIds: string[], filter: CallFilter): Docs {
  const { status, outcomes, error, parentId, before, after, offset = 0, limit } = filter;
  const { index, covers } = chooseIndex(filter);
  const conditions = [sql`fn_id in (${sql.join(fnIds)})`, ...(covers ? [covers] : [])];
  if (status) conditions.push(sql`status = ${status}`);
  if (filter.isWaiting) conditions.push(sql`doc like '%"waiting":{%'`);
  if (outcomes) conditions.push(sql`outcome in (${sql.join(outcomes)})`);
  if (parentId) conditions.push(sql`parent_id = ${parentId}`);
  if (before) conditions.push(sql`id < ${before}`);
  if (after) conditions.push(sql`id > ${after}`);
  if (error)
    conditions.push(sql`status in ('failed', 'timeout', 'cancelled')`, hasError(dialect, error));
  return sql`select doc from call_records where id in (
    select id from call_records ${indexedBy(dialect, index)} where ${sql.join(conditions, sql` and `)}
    order by id desc limit ${limit} offset ${offset}) order by id desc`;
}

/** Of each function, the newest record that failed and the newest that timed out. Oldest first. */
export function searchLastErrors(dialect: DialectName, fnIds: string[]): Docs {
  return sql`with fns (id) as (values ${sql.join(fnIds.map((id) => sql`(${id})`))}),
      statuses (name) as (values ('failed'), ('timeout'))
    select doc from call_records where id in (
      select (select max(id) from call_records ${indexedBy(dialect, 'call_records_by_status')}
        where fn_id = fns.id and status = statuses.name and status <> 'success')
      from fns, statuses) order by id`;
}

/**
 * Most calls succeed with a 2xx, and those are found among a function's newest. The indexes of the
 * others leave them out, so they cost a hot call nothing. A query has to say what such an index covers.
 */
function chooseIndex({ status = 'success', outcomes, error, parentId }: CallFilter): {
  index: string;
  covers?: Fragment;
} {
  if (parentId) return { index: 'call_records_by_parent' };
  if (outcomes?.every((outcome) => outcome >= '300'))
    return { index: 'call_records_by_outcome', covers: sql`outcome >= '300'` };
  if (status === 'success' && !error) return { index: 'call_records_by_fn' };
  return { index: 'call_records_by_status', covers: sql`status <> 'success'` };
}

/** Neither database can search past a NUL. SQLite's column keeps JSON's escapes, and PostgreSQL's has a stand-in. */
function hasError(dialect: DialectName, text: string): Fragment {
  const stored =
    dialect === 'sqlite' ? JSON.stringify(text).slice(1, -1) : text.replaceAll('\0', '\x1a');
  return contains(dialect, sql.ref('error'), stored);
}

/** SQLite has no statistics to choose by. */
function indexedBy(dialect: DialectName, index: string): Fragment {
  return dialect === 'sqlite' ? sql`indexed by ${sql.id(index)}` : sql``;
}
