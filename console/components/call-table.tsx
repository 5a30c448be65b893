import {
  describeWaiting,
  formatAge,
  formatDuration,
  stateOf,
} from '../../common/model/status-text';
import type { Call } from '../data/types';
import { plainText } from '../logic/plain-text';
import { callPath } from '../router';
import { Badge, Clock } from './values';

/** The call's own page has the whole error. */
const ERROR_LENGTH = 300;

/** What it waits for, or else its error. A call that waits for a retry has both. */
function detailsOf({ waiting, run_at, error = '' }: Call): string {
  const fromNow = (time: string): string => formatAge(time, Date.now());
  if (waiting) return describeWaiting(waiting, fromNow);
  const text = plainText(error);
  const short = text.length > ERROR_LENGTH ? `${text.slice(0, ERROR_LENGTH)}…` : text;
  return [run_at && `runs ${fromNow(run_at)}`, short].filter(Boolean).join(', after ');
}

export function CallTable({ calls, withNames }: { calls: Call[]; withNames?: boolean }) {
  return (
    <table class="linked stacked">
      <thead>
        <tr>
          <th>Time</th>
          {withNames && <th>Function</th>}
          <th>Status</th>
          <th class="number wide">HTTP</th>
          <th class="number">Duration</th>
          <th class="wide">Trigger</th>
          <th class="number wide">Revision</th>
          <th class="rest">Details</th>
        </tr>
      </thead>
      <tbody>
        {calls.map((call) => (
          <tr key={call.id}>
            <td>
              <a class="row-link" href={callPath(call.id)}>
                <Clock time={call.created_at} />
              </a>
            </td>
            {withNames && <td class="name">{call.function_name}</td>}
            <td>
              <Badge status={stateOf(call)} /> {call.retried_as && <span class="tag">retried</span>}
            </td>
            <td class="number wide">{call.http_status}</td>
            <td class="number">
              {call.cold_start && <span class="tag">cold</span>}{' '}
              {call.started_at && call.completed_at && formatDuration(call.duration_ms)}
            </td>
            <td class="wide muted">{call.trigger_type}</td>
            <td class="number wide muted">{call.revision}</td>
            <td class="rest muted">{detailsOf(call) || undefined}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
