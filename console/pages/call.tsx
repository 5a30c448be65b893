import { useCallback } from 'preact/hooks';
import {
  describeWaiting,
  formatAge,
  formatDuration,
  stateOf,
} from '../../common/model/status-text';
import { CallLog } from '../components/call-log';
import { CallTable } from '../components/call-table';
import { Pager } from '../components/controls';
import { Empty, Pending } from '../components/notices';
import { ErrorText, Payload } from '../components/payload';
import { Badge, Card, Clock, Facts, Moment } from '../components/values';
import { withQuery } from '../data/api';
import { useCall } from '../data/calls';
import { usePolled } from '../data/polling';
import type { App, Call, Page } from '../data/types';
import { isUnfinished, NEVER, recordPause } from '../logic/pauses';
import { callPath, fnPath, useQuery, useTitle } from '../router';
import { CallActions } from './call-actions';
import { RunView } from './run/run-view';

export function CallPage({ id }: { id: string }) {
  const { data: call, problem } = useCall(id);
  const { data: app } = usePolled<App>(call && `/v2/apps/${call.app_id}`, NEVER);
  useTitle(call ? `${call.function_name} · ${stateOf(call)}` : 'Call');
  if (!call && problem) {
    return (
      <Empty title={problem}>
        Records are kept for a limited time, and for a limited number of calls.
      </Empty>
    );
  }
  if (!call) return <Pending />;

  const fn = { app_name: app?.name ?? '', name: call.function_name };
  const link = (other?: string) =>
    other && (
      <a class="mono" href={callPath(other)}>
        …{other.slice(-12)}
      </a>
    );
  const waited = call.started_at && Date.parse(call.started_at) - Date.parse(call.created_at);
  const wasCutShort = wasCancelledRunning(call);
  return (
    <>
      <div class="heading">
        <h1>
          {app ? (
            <a class="muted" href={fnPath(fn, 'calls')}>
              {app.name} / {fn.name}
            </a>
          ) : (
            fn.name
          )}
          <span class="muted"> / </span>
          {call.workflow ? 'Run' : 'Call'}
        </h1>
        <Badge status={stateOf(call)} />
        {call.retried_as && <span class="tag">retried</span>}
        <span class="actions">
          <CallActions call={call} />
        </span>
      </div>
      <div class="urls mono muted">{call.id}</div>
      {call.error && <ErrorText text={call.error} />}
      {call.waiting && (
        <p class="aside">{describeWaiting(call.waiting, (time) => formatAge(time, Date.now()))}.</p>
      )}
      {wasCutShort && (
        <p class="aside muted">
          It was running when it was cancelled, and was told to stop. A function that takes no
          notice runs to its end, and its result is dropped.
        </p>
      )}
      <Facts
        layout="figures small"
        facts={[
          ['Made', <Clock time={call.created_at} />],
          [
            call.started_at ? 'Runs again at' : 'Runs at',
            call.run_at && <Moment time={call.run_at} />,
          ],
          ['Began after', typeof waited === 'number' ? formatDuration(waited) : undefined],
          [
            wasCutShort ? 'Ran until cancelled' : 'Ran',
            call.started_at && call.completed_at && formatDuration(call.duration_ms),
          ],
          ['Start', call.cold_start ? 'cold' : undefined],
          ['HTTP', call.http_status],
          ['Trigger', call.async ? `${call.trigger_type}, queued` : call.trigger_type],
          ['Revision', call.revision],
          ['Retries', call.retry_count || undefined],
          ['Error code', call.error_code],
          ['Exit code', call.exit_code],
          ['Parent', link(call.parent_id)],
          ['Retried as', link(call.retried_as)],
          ['Trace', call.trace_id && <span class="mono">{call.trace_id}</span>],
        ]}
      />
      {call.workflow && <RunView call={call} />}
      <Payloads {...call} />
      <CallLog call={call} />
      <Children {...call} />
    </>
  );
}

/** A call that was cancelled between two attempts has the duration of the earlier one instead. */
function wasCancelledRunning(call: Call): boolean {
  const { status, workflow, started_at = '', completed_at = '', duration_ms } = call;
  const sinceStart = Date.parse(completed_at) - Date.parse(started_at);
  return status === 'cancelled' && !workflow && Math.abs(sinceStart - duration_ms) <= 1;
}

function Payloads(call: Call) {
  const parts = [
    { title: 'Input', value: call.input, base64: call.input_base64 },
    { title: 'Output', value: call.output, base64: call.output_base64 },
  ];
  if (!call.async && parts.every(({ value, base64 }) => value === undefined && !base64)) {
    return (
      <p class="muted aside">
        Its input and output were streamed, and not kept. Those of a queued call are.
      </p>
    );
  }
  return (
    <div class="columns">
      {parts.map(({ title, value, base64 }) => (
        <Card key={title} title={title} aside={base64 && <span class="tag">base64</span>}>
          {value === undefined && !base64 ? (
            <p class="muted">{isUnfinished(call) ? 'None yet' : 'None'}</p>
          ) : (
            <Payload value={base64 ?? value} />
          )}
        </Card>
      ))}
    </div>
  );
}

function Children(call: Call) {
  const { id, app_id, status, retried_as } = call;
  const [{ children: cursor }, setQuery] = useQuery();
  const pause = useCallback(
    ({ items }: Page<Call>) => Math.min(...[call, ...items].map(recordPause)),
    [status, retried_as],
  );
  const { data } = usePolled(
    withQuery(`/v2/apps/${app_id}/calls`, { parent_id: id, per_page: 20, cursor }),
    pause,
  );
  if (!data?.items.length) return null;
  return (
    <>
      <Card
        title="Children"
        aside={<span class="muted">Calls that it made, or that followed from it</span>}
      >
        <CallTable calls={data.items} withNames />
      </Card>
      <Pager
        cursor={cursor}
        next={data.next_cursor}
        labels={['Newest', 'Older']}
        onChange={(next) => setQuery({ children: next })}
      />
    </>
  );
}
