import { useEffect, useRef, useState } from 'preact/hooks';
import { parseExactly, stringifyExactly } from '../../../common/util/exact-json';
import { formatDuration } from '../../../common/model/status-text';
import { CallLog } from '../../components/call-log';
import { Empty, Notice, Pending } from '../../components/notices';
import { Card, Payload } from '../../components/values';
import { request } from '../../data/api';
import type { FunctionStatus, TestAnswer } from '../../data/types';
import { useTriggers } from '../../data/triggers';
import { callPath } from '../../router';
import { TestForm } from './test-form';

interface Attempt {
  isBusy?: boolean;
  answer?: TestAnswer;
  problem?: string;
}

export function TestCall({ fn }: { fn: FunctionStatus }) {
  const triggers = useTriggers(fn);
  const [attempt, setAttempt] = useState<Attempt>({});
  const sending = useRef<AbortController | undefined>(undefined);
  const stop = (): void => sending.current?.abort();
  useEffect(() => stop, []);
  if (!triggers.data) return <Pending problem={triggers.problem} />;

  const send = async (describe: () => object): Promise<void> => {
    stop();
    const { signal } = (sending.current = new AbortController());
    setAttempt({ isBusy: true });
    try {
      const body = { fn_id: fn.id, ...describe() };
      setAttempt({ answer: await request<TestAnswer>('POST', '/test-call', { body, signal }) });
    } catch (error) {
      if (sending.current.signal === signal)
        setAttempt(signal.aborted ? {} : { problem: (error as Error).message });
    }
  };
  const { isBusy, answer, problem } = attempt;
  return (
    <div class="columns">
      <Card title="Request">
        <TestForm
          triggers={triggers.data.items.filter(({ type }) => type === 'http')}
          onSend={(describe) => void send(describe)}
        />
      </Card>
      <div aria-live="polite">
        {problem && <Notice title="The call was not sent">{problem}</Notice>}
        {answer && <Answer fnId={fn.id} {...answer} />}
        {isBusy && (
          <Empty title="Waiting for the answer…">
            <button onClick={stop}>Stop waiting</button>
          </Empty>
        )}
        {!isBusy && !answer && !problem && (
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

function Answer({
  fnId,
  status,
  headers,
  body,
  note,
  call_id,
  duration_ms,
}: TestAnswer & { fnId: string }) {
  const lines = headers.flatMap((name, at) => (at % 2 === 0 ? `${name}: ${headers[at + 1]}` : []));
  const summary = (
    <span class="summary">
      <span class={`badge ${status < 400 ? 'success' : 'failed'}`}>{status}</span>
      <span class="muted">{formatDuration(duration_ms)}</span>
      {call_id && <a href={callPath(call_id)}>See the call</a>}
    </span>
  );
  return (
    <>
      <Card title="Answer" aside={summary}>
        <Payload value={indented(body)} />
        {note && <p class="muted">{note}</p>}
        <details>
          <summary>Headers</summary>
          <Payload value={lines.join('\n')} />
        </details>
      </Card>
      {call_id && (
        <Card title="Log">
          <CallLog fnId={fnId} callId={call_id} />
        </Card>
      )}
    </>
  );
}
