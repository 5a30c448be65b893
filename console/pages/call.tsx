import { formatDuration } from '../../common/model/status-text';
import { CallLog } from '../components/call-log';
import { CallTable } from '../components/call-table';
import { Action, Pager } from '../components/controls';
import { Empty, Pending } from '../components/notices';
import { Badge, Card, Clock, Facts, Payload } from '../components/values';
import { change, withQuery } from '../data/api';
import { usePolled } from '../data/polling';
import type { App, Call, Page } from '../data/types';
import { callPath, fnPath, navigate, useQuery, useTitle } from '../router';
import { RunView } from './run/run-view';

const isUnfinished = ({ status }: Call): boolean => status === 'pending' || status === 'running';

export function CallPage({ id }: { id: string }) {
  const { data: call, problem } = usePolled<Call>(`/v2/calls/${encodeURIComponent(id)}`);
  const { data: app } = usePolled<App>(call && `/v2/apps/${call.app_id}`, 60_000);
  useTitle(call ? `${call.function_name} · ${call.status}` : 'Call');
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
        <Badge status={call.status} />
        <span class="actions">
          <Actions {...call} />
        </span>
      </div>
      <div class="urls mono muted">{call.id}</div>
      {call.error && <pre class="error">{call.error}</pre>}
      <Facts
        layout="figures small"
        facts={[
          ['Made', <Clock time={call.created_at} />],
          ['Waited', typeof waited === 'number' ? formatDuration(waited) : undefined],
          ['Ran', call.started_at && call.completed_at && formatDuration(call.duration_ms)],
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
      {call.workflow && <RunView id={call.id} />}
      <Payloads {...call} />
      <Card title="Log">
        <CallLog fnId={call.function_id} callId={call.id} />
      </Card>
      <Children {...call} />
    </>
  );
}

function Actions(call: Call) {
  const noun = call.workflow ? 'run' : 'call';
  const post = (action: string) =>
    change<{ call_id: string }>('POST', `/v2/calls/${call.id}/${action}`);
  if (!call.async || call.status === 'success') return null;
  if (isUnfinished(call)) {
    return (
      <Action
        key="cancel"
        label={`Cancel the ${noun}`}
        question={`Cancel this ${noun}?`}
        run={() => post('cancel')}
      >
        {call.workflow ? 'It stops, and so do its calls.' : 'It leaves the queue.'} What it has done
        is not undone.
      </Action>
    );
  }
  const retry = async (): Promise<void> => navigate(callPath((await post('retry')).call_id));
  return (
    <Action key="retry" label="Retry" question={`Retry this ${noun}?`} run={retry}>
      {call.workflow
        ? 'It goes on from the step that failed. Finished steps do not run again.'
        : 'A new call is queued with the same input.'}
    </Action>
  );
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

function Children({ id, app_id }: Call) {
  const [{ children: cursor }, setQuery] = useQuery();
  const { data } = usePolled<Page<Call>>(
    withQuery(`/v2/apps/${app_id}/calls`, { parent_id: id, per_page: 20, cursor }),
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
