import {
  describeSpares,
  formatAge,
  formatDuration,
  formatFailures,
  formatInstances,
  formatTraffic,
  type FunctionStatus,
  plural,
  type Status,
} from '../../common';
import { formatTable } from '../output';

const nameOf = ({ app_name, name }: FunctionStatus): string => `${app_name}/${name}`;
const oneLine = (text: string): string => text.replace(/\s+/g, ' ').slice(0, 200);

const OUTPUT_LINES = 5;

function describeHealth(fn: FunctionStatus, now: number): string[] {
  if (!fn.health) return [];
  const { state, last_failure: last } = fn.health;
  const failure = last && `; last failed ${formatAge(last.time, now)}: ${oneLine(last.reason)}`;
  return [`  ${nameOf(fn)}: ${state}${failure ?? ''}`];
}

function describeWorker(fn: FunctionStatus, now: number): string[] {
  const failed = fn.worker?.instances.filter(({ last_failure }) => last_failure) ?? [];
  return failed.flatMap(({ state, restarts, last_failure: last }) => {
    const count = plural(restarts, 'restart');
    const heading = `  ${nameOf(fn)}: ${state === 'crashing' ? 'in a crash loop' : state}, after ${count}`;
    const output = state === 'running' ? [] : (last?.output.slice(-OUTPUT_LINES) ?? []);
    const cause = `    ${formatAge(last?.time ?? '', now)}: ${oneLine(last?.reason ?? '')}`;
    return [heading, cause, ...output.map((line) => `    | ${oneLine(line)}`)];
  });
}

/** The lines of `hotfn status`. */
export function describeStatus(status: Status, now: number): string[] {
  const { version, agents = 1, containers, used_mb, capacity_mb, problem, functions } = status;
  const where = agents > 1 ? ` on ${agents} agents` : '';
  const spares = describeSpares(status);
  const count = plural(containers, 'container') + (spares ? ` (${spares})` : '');
  const lines = [`hotfn ${version}${where}: ${count}, ${used_mb} of ${capacity_mb} MB reserved`];
  if (problem)
    lines.push(`${agents > 1 ? 'The agent that answered' : 'It'} cannot take calls: ${problem}`);
  if (functions.length === 0) return [...lines, '', 'No functions yet. `hotfn deploy` adds one.'];

  const table = formatTable(functions, {
    FUNCTION: nameOf,
    REVISION: formatTraffic,
    HOT: ({ worker, containers }) => (worker ? formatInstances(worker) : containers),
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
  const health = functions.flatMap((fn) => describeHealth(fn, now));
  const workers = functions.flatMap((fn) => describeWorker(fn, now));
  if (health.length > 0) lines.push('', 'Health checks:', ...health);
  if (workers.length > 0) lines.push('', 'Workers that have failed:', ...workers);
  if (blocked.length > 0) lines.push('', 'Queues that this agent cannot run:', ...blocked);
  if (errors.length > 0) lines.push('', 'Last errors:', ...errors);
  return lines;
}
