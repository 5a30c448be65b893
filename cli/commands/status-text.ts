import {
  formatAge,
  formatDuration,
  formatFailures,
  formatTraffic,
  type FunctionStatus,
  type Status,
} from '../../common';
import { formatTable } from '../output';

const nameOf = ({ app_name, name }: FunctionStatus): string => `${app_name}/${name}`;
const oneLine = (text: string): string => text.replace(/\s+/g, ' ').slice(0, 200);

/** The lines of `hotfn status`. */
export function describeStatus(status: Status, now: number): string[] {
  const { version, containers, used_mb, capacity_mb, problem, functions } = status;
  const count = `${containers} container${containers === 1 ? '' : 's'}`;
  const lines = [`hotfn ${version}: ${count}, ${used_mb} of ${capacity_mb} MB reserved`];
  if (problem) lines.push(`It cannot take calls: ${problem}`);
  if (functions.length === 0) return [...lines, '', 'No functions yet. `hotfn deploy` adds one.'];

  const table = formatTable(functions, {
    FUNCTION: nameOf,
    REVISION: formatTraffic,
    HOT: (fn) => fn.containers,
    'CALLS/1H': (fn) => fn.last_hour.calls,
    FAILED: (fn) => formatFailures(fn.last_hour),
    P50: (fn) => formatDuration(fn.last_hour.p50_ms),
    P95: (fn) => formatDuration(fn.last_hour.p95_ms),
    QUEUED: (fn) => fn.queued,
    'NEXT TICK': (fn) => (fn.next_tick ? formatAge(fn.next_tick, now) : '-'),
    URLS: (fn) => fn.urls.join(' ') || '-',
  });
  const blocked = functions.flatMap((fn) =>
    fn.blocked ? `  ${nameOf(fn)}: ${oneLine(fn.blocked)}` : [],
  );
  const errors = functions
    .flatMap((fn) => (fn.last_error ? { name: nameOf(fn), ...fn.last_error } : []))
    .sort((a, b) => b.time.localeCompare(a.time))
    .flatMap(({ name, time, message, call_id }) => [
      `  ${name}, ${formatAge(time, now)}: ${oneLine(message)}`,
      `    hotfn calls show ${call_id}`,
    ]);
  lines.push('', ...table);
  if (blocked.length > 0) lines.push('', 'Queues that this agent cannot run:', ...blocked);
  if (errors.length > 0) lines.push('', 'Last errors:', ...errors);
  return lines;
}
