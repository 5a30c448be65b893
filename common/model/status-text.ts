import type { FunctionStatus, Summary, WorkerStatus } from './status';

// Figures in words, the same in the terminal and in the console.

export function formatDuration(ms: number | undefined): string {
  if (ms === undefined) return '-';
  if (ms < 10) return `${+ms.toFixed(1)} ms`;
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  return ms < 60_000 ? `${+(ms / 1000).toFixed(1)} s` : formatSpan(ms);
}

function formatSpan(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86_400
    ? `${Math.floor(seconds / 3600)} h`
    : `${Math.floor(seconds / 86_400)} days`;
}

/** "5 min ago", or "in 3 h". */
export function formatAge(time: string, now: number): string {
  const age = now - Date.parse(time);
  if (Math.abs(age) < 1000) return 'now';
  return age > 0 ? `${formatSpan(age)} ago` : `in ${formatSpan(-age)}`;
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
