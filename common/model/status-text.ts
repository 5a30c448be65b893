import { formatSize, KB, MB } from './limits';
import type {
  AwaitedEvent,
  FunctionStatus,
  Status,
  Summary,
  Wait,
  Waiting,
  WorkerStatus,
} from './status';

// Figures in words, the same in the terminal and in the console.

export function formatDuration(ms: number | undefined): string {
  if (ms === undefined) return '-';
  if (ms < 10) return `${+ms.toFixed(1)} ms`;
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  return ms < 60_000 ? `${+(ms / 1000).toFixed(1)} s` : formatSpan(ms);
}

function formatSpan(ms: number, round = Math.floor): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${round(seconds / 60)} min`;
  return seconds < 2 * 86_400 ? `${round(seconds / 3600)} h` : `${round(seconds / 86_400)} days`;
}

/** "5 min ago", or "in 3 h". A time to come is rounded, so that a delay of 2 h does not at once read as 1 h. */
export function formatAge(time: string, now: number): string {
  const age = now - Date.parse(time);
  if (Math.abs(age) < 1000) return 'now';
  return age > 0 ? `${formatSpan(age)} ago` : `in ${formatSpan(-age, Math.round)}`;
}

/** Like `formatSize`, for sizes that can reach gigabytes. */
export function formatBytes(bytes: number): string {
  return bytes >= KB * MB ? `${+(bytes / (KB * MB)).toFixed(1)} GB` : formatSize(bytes);
}

export function plural(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** A few failures are never rounded to none, nor most to all. */
export function formatFailures({ calls, failures }: Pick<Summary, 'calls' | 'failures'>): string {
  if (failures === 0) return '0';
  const percent = (100 * failures) / calls;
  if (percent < 1) return `${failures} (<1%)`;
  return `${failures} (${failures < calls ? Math.min(99, Math.round(percent)) : 100}%)`;
}

/** "4", or as `hotfn traffic` takes a split. */
export function formatTraffic({
  traffic,
  canary,
}: Pick<FunctionStatus, 'traffic' | 'canary'>): string {
  if (traffic.length === 1) return String(traffic[0]!.revision);
  const shares = traffic.map(({ revision, weight }) => `${revision}=${weight}%`).join(' ');
  return canary?.state === 'running' ? `${shares} (canary)` : shares;
}

/** "2/3": how many of a worker's instances run, and how many should. */
export function formatInstances({ wanted, instances }: WorkerStatus): string {
  return `${instances.filter(({ started_at }) => started_at).length}/${wanted}`;
}

/** What the count of containers includes besides those of functions, if anything. */
export function describeSpares({ spares }: Pick<Status, 'spares'>): string | undefined {
  if (!spares) return undefined;
  return `including ${spares} spare ${spares === 1 ? 'runtime or relay' : 'runtimes and relays'}`;
}

/** A call's status as people are shown it. */
export function stateOf({ status, waiting }: { status: string; waiting?: Waiting }): string {
  return waiting ? 'waiting' : status;
}

/** "#42", or for a loop in a loop "#3.42". */
export function formatItems(items: number[]): string {
  return `#${items.join('.')}`;
}

/** "approved (source = shop, order = 7)". */
export function describeEvent(event: AwaitedEvent): string {
  const { type = 'any event', ...attributes } = event.with;
  const conditions = [...Object.entries(attributes), ...Object.entries(event.correlations)];
  const list = conditions.map(([name, value]) => `${name} = ${value}`).join(', ');
  return list ? `${type} (${list})` : type;
}

/** One line that says what has yet to happen. `formatTime` words a time, as in "at 14:00" or "in 2 h". */
export function describeWait(wait: Wait, formatTime: (time: string) => string): string {
  const { events, needs, until, deadline } = wait;
  const missing = events?.filter(({ arrived, ends_task }) => {
    return !ends_task && (needs !== 'all' || !arrived);
  });
  const parts = [
    missing && `waits for ${missing.map(describeEvent).join(needs === 'all' ? ' and ' : ' or ')}`,
    until && `goes on ${formatTime(until)}`,
    deadline && `times out ${formatTime(deadline)}`,
  ];
  return parts.filter(Boolean).join(', and ');
}

/** The same for a run: its first waiting step, and how many others there are. */
export function describeWaiting(
  { steps: [first], total }: Waiting,
  formatTime: (time: string) => string,
): string {
  if (!first) return '';
  const name = first.items ? `${first.name} ${formatItems(first.items)}` : first.name;
  const others = total > 1 ? `; ${plural(total - 1, 'more step')} waiting` : '';
  return `${name} ${describeWait(first, formatTime)}${others}`;
}
