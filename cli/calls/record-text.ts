import {
  describeEvent,
  describeWait,
  describeWaiting,
  formatAge,
  formatItems,
  omit,
  plural,
  stateOf,
  stringifyExactly,
  type Waiting,
} from '../../common';
import type { CallRecord } from '../api/types';

/** What it is, how it went, when, and what it belongs to. Any other field follows, and then the bodies. */
const FIRST_FIELDS = [
  ...['id', 'function_name', 'revision', 'trigger_type', 'async', 'workflow'],
  ...['status', 'status_code', 'http_status', 'error', 'error_code', 'exit_code', 'retry_count'],
  ...['created_at', 'run_at', 'started_at', 'completed_at', 'duration_ms', 'billed_time_ms'],
  ...['cold_start', 'parent_id', 'run_id', 'retried_as', 'trace_id', 'function_id', 'app_id'],
];

/** A record's fields, one on each line, and then what the run waits for. */
export function describeRecord(record: CallRecord): string {
  const fields = { ...omit(record, ['waiting']), status: stateOf(record) };
  const rank = (key: string): number =>
    FIRST_FIELDS.includes(key)
      ? FIRST_FIELDS.indexOf(key)
      : FIRST_FIELDS.length + Number(/^(in|out)put/.test(key));
  const width = Math.max(...Object.keys(fields).map((key) => key.length));
  const lines = Object.entries(fields)
    .sort(([a], [b]) => rank(a) - rank(b))
    .map(
      ([key, value]) =>
        `${key.padEnd(width)}  ${typeof value === 'string' ? value : stringifyExactly(value)}`,
    );
  return [...lines, ...(record.waiting ? ['', ...waitingLines(record.waiting)] : [])].join('\n');
}

function waitingLines({ steps, total }: Waiting): string[] {
  const lines = steps.flatMap(({ name, items, ...wait }) => [
    `${items ? `${name} ${formatItems(items)}` : name} ${describeWait(wait, (time) => `at ${time}`)}`,
    ...(wait.events ?? []).map((event) => {
      const state = event.arrived ? 'has come' : 'has not come';
      return `  ${describeEvent(event)} ${state}${event.ends_task ? '; it ends the task' : ''}`;
    }),
  ]);
  const others = total - steps.length;
  return others > 0 ? [...lines, `and ${plural(others, 'more step')}`] : lines;
}

/** What a list says of a call besides its status: what it waits for, or that it was run again. */
export function noteOn({ waiting, run_at, retried_as }: CallRecord, now: number): string {
  if (waiting) return describeWaiting(waiting, (time) => formatAge(time, now));
  if (run_at) return `runs ${formatAge(run_at, now)}`;
  return retried_as ? `retried as ${retried_as}` : '';
}
