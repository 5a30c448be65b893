import {
  formatDuration,
  formatFailures,
  formatInstances,
  formatTraffic,
  plural,
} from '../../common/model/status-text';
import type { FunctionStatus } from '../data/types';
import { troubleOf } from '../logic/troubles';
import { fnPath } from '../router';
import { Sparkline } from './sparkline';
import { Age, Badge, count } from './values';

export function FunctionTable({ functions }: { functions: FunctionStatus[] }) {
  return (
    <table class="linked">
      <thead>
        <tr>
          <th class="rest">Function</th>
          <th class="wide">Activity</th>
          <th class="number">Calls</th>
          <th class="number">Failed</th>
          <th class="number wide">p50</th>
          <th class="number wide">p95</th>
          <th class="number wide">Hot</th>
          <th class="number wide">Queued</th>
          <th class="wide">Revision</th>
          <th class="wide">Next tick</th>
        </tr>
      </thead>
      <tbody>
        {functions.map((fn) => (
          <Row key={fn.id} fn={fn} />
        ))}
      </tbody>
    </table>
  );
}

function Row({ fn }: { fn: FunctionStatus }) {
  const { worker, last_hour } = fn;
  const { calls, failures, p50_ms, p95_ms } = last_hour;
  const isActive = calls > 0 || fn.containers > 0;
  return (
    <tr>
      <td class="rest">
        <div class="dotted">
          <span class={`dot ${troubleOf(fn) ? 'failed' : isActive ? 'success' : 'pending'}`} />
          <span>
            <a class="row-link" href={fnPath(fn)}>
              <span class="muted">{fn.app_name}/</span>
              <wbr />
              <b>{fn.name}</b>
            </a>{' '}
            <KindTags fn={fn} />
          </span>
        </div>
      </td>
      <td class="wide">{!worker && <Sparkline {...last_hour} />}</td>
      <td class="number">{worker ? '-' : count(calls)}</td>
      <td class={`number ${failures > 0 ? 'bad' : 'muted'}`}>
        {worker ? '-' : formatFailures(last_hour)}
      </td>
      <td class="number wide">{formatDuration(p50_ms)}</td>
      <td class="number wide">{formatDuration(p95_ms)}</td>
      <td class="number wide">{worker ? formatInstances(worker) : fn.containers}</td>
      <td class="number wide">{worker ? '-' : count(fn.queued)}</td>
      <td class="wide muted">{formatTraffic(fn)}</td>
      <td class="wide muted">{fn.next_tick && <Age time={fn.next_tick} />}</td>
    </tr>
  );
}

/** What sets a function apart from one that only answers calls, and how its health check stands. */
export function KindTags({
  fn: { format, worker, webhook, preview, health },
}: {
  fn: FunctionStatus;
}) {
  const restarts = worker?.instances.reduce((sum, one) => sum + one.restarts, 0);
  const tags = [
    preview && 'preview',
    webhook && 'alerts',
    (format === 'worker' || format === 'job') && format,
    restarts && plural(restarts, 'restart'),
  ].filter(Boolean);
  return (
    <>
      {tags.map((tag) => (
        <>
          <span class="tag">{tag}</span>{' '}
        </>
      ))}
      {health && health.state !== 'idle' && <Badge status={health.state} />}
    </>
  );
}
