import { plural } from '../../common/model/status-text';
import type { FunctionStatus, InstanceStatus } from '../data/types';

/** A container that fails is replaced, so for a while no container may be there to fail the check. */
const RECENT_MS = 5 * 60_000;

export interface Trouble {
  summary: string;
  cause?: string;
  time?: string;
  callId?: string;
  /** From 0 to 1, to put the worst first. */
  severity: number;
}

/** The worst that is wrong with a function, if anything is. */
export function troubleOf(fn: FunctionStatus, now = Date.now()): Trouble | undefined {
  const { blocked, worker, health, last_hour, last_error } = fn;
  if (blocked)
    return { summary: `${plural(fn.queued, 'call')} cannot run`, cause: blocked, severity: 1 };

  const down = worker?.instances.find(({ state }) => ['crashing', 'restarting'].includes(state));
  if (down) {
    const { reason: cause, time } = down.last_failure ?? {};
    return { summary: describeDown(down), cause, time, severity: 1 };
  }
  const { reason: cause, time = '' } = health?.last_failure ?? {};
  const isRecent = health?.state !== 'healthy' && now - Date.parse(time) < RECENT_MS;
  if (health?.state === 'failing' || isRecent)
    return { summary: 'failed its health check', cause, time, severity: 1 };

  const { calls, failures } = last_hour;
  if (failures === 0) return undefined;
  return {
    summary: `${failures.toLocaleString('en')} of ${calls.toLocaleString('en')} failed`,
    cause: last_error?.message,
    time: last_error?.time,
    callId: last_error?.call_id,
    severity: failures / calls,
  };
}

/** An old container runs on for as long as the new one that is to replace it cannot start. */
function describeDown({ state, restarts, started_at }: InstanceStatus): string {
  if (started_at && restarts === 0) return 'its replacement fails';
  return `${state === 'crashing' ? 'in a crash loop' : state}, ${plural(restarts, 'restart')}`;
}
