import { formatDuration } from '../../common/model/status-text';
import type { Call } from '../data/types';
import { callPath } from '../router';
import { Badge, Clock } from './values';

export function CallTable({ calls, withNames }: { calls: Call[]; withNames?: boolean }) {
  return (
    <table class="linked">
      <thead>
        <tr>
          <th>Time</th>
          {withNames && <th>Function</th>}
          <th>Status</th>
          <th class="number wide">HTTP</th>
          <th class="number">Duration</th>
          <th class="wide">Trigger</th>
          <th class="number wide">Revision</th>
          <th class="rest wide">Error</th>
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
            {withNames && <td>{call.function_name}</td>}
            <td>
              <Badge status={call.status} />
            </td>
            <td class="number wide">{call.http_status}</td>
            <td class="number">
              {call.cold_start && <span class="tag">cold</span>}{' '}
              {call.started_at && call.completed_at && formatDuration(call.duration_ms)}
            </td>
            <td class="wide muted">{call.trigger_type}</td>
            <td class="number wide muted">{call.revision}</td>
            <td class="rest wide muted">{call.error}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
