import { parseExactly, stringifyExactly } from '../../../common/util/exact-json';
import { formatDuration, stateOf } from '../../../common/model/status-text';
import { CallLog } from '../../components/call-log';
import { Empty, Notice, Pending } from '../../components/notices';
import { Payload } from '../../components/payload';
import { Badge, Card } from '../../components/values';
import { useCall } from '../../data/calls';
import { useCell } from '../../data/cell';
import { testerOf } from '../../data/test-calls';
import type { FunctionStatus, TestAnswer } from '../../data/types';
import { useTriggers } from '../../data/triggers';
import { callPath, fnPath } from '../../router';
import { TestForm } from './test-form';

export function TestCall({ fn }: { fn: FunctionStatus }) {
  const triggers = useTriggers(fn);
  const tester = testerOf(fn.id);
  const { stopWaiting, answer, failure } = useCell(tester.attempt);
  if (!triggers.data) return <Pending problem={triggers.problem} />;
  return (
    <div class="columns">
      <Card title="Request">
        <TestForm
          tester={tester}
          triggers={triggers.data.items.filter(({ type }) => type === 'http')}
          isJob={fn.format === 'job'}
        />
      </Card>
      <div aria-live="polite">
        {failure && (
          <Notice title={failure.title}>
            {failure.message} <a href={fnPath(fn, 'calls')}>See the function’s calls</a>
          </Notice>
        )}
        {answer && <Answer {...answer} />}
        {stopWaiting && (
          <Empty title="Waiting for the answer…">
            <button onClick={stopWaiting}>Stop waiting</button>
          </Empty>
        )}
        {!stopWaiting && !answer && !failure && (
          <Empty title="The answer appears here">
            It is a real call, which is recorded like any other.
          </Empty>
        )}
      </div>
    </div>
  );
}

function indented(body: string): string {
  try {
    const value = parseExactly(body);
    // Parsing drops a repeated key, and the body must be shown as it came.
    return stringifyExactly(value) === body.trim() ? stringifyExactly(value, 2) : body;
  } catch {
    return body;
  }
}

function Answer({ status, headers, body, note, call_id, duration_ms }: TestAnswer) {
  // Every answer has an id, but a request that the agent refused has no record under it.
  const { data: call, problem } = useCall(call_id);
  const lines = headers.flatMap((name, at) => (at % 2 === 0 ? `${name}: ${headers[at + 1]}` : []));
  const summary = (
    <span class="summary">
      <span class={`badge ${status < 400 ? 'success' : 'failed'}`}>{status}</span>
      <span class="muted">{formatDuration(duration_ms)}</span>
      {call?.async && <Badge status={stateOf(call)} />}
      {call && <a href={callPath(call.id)}>See the call</a>}
    </span>
  );
  return (
    <>
      <Card title="Answer" aside={summary}>
        <Payload value={indented(body)} />
        {note && <p class="muted">{note}</p>}
        {!call && problem && (
          <p class="muted">
            It has no record. A request that the agent refuses gets none, as when no trigger matches
            it.
          </p>
        )}
        <details>
          <summary>Headers</summary>
          <Payload value={lines.join('\n')} />
        </details>
      </Card>
      {call && <CallLog key={call.id} call={call} />}
    </>
  );
}
