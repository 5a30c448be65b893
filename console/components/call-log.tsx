import { useCallback, useState } from 'preact/hooks';
import { withQuery } from '../data/api';
import { usePolled } from '../data/polling';
import type { Call } from '../data/types';
import { logPause, NEVER } from '../logic/pauses';
import { Pending } from './notices';
import { Output } from './payload';
import { Card } from './values';

export function CallLog({ call }: { call: Call }) {
  const [before, setBefore] = useState<string>();
  const pause = useCallback(
    () => (before ? NEVER : logPause(call, Date.now())),
    [before, call.status, call.completed_at],
  );
  const { data, problem } = usePolled<{ log: string; previous_cursor?: string }>(
    withQuery(`/v2/fns/${call.function_id}/calls/${call.id}/log`, { before }),
    pause,
  );
  const earlier = data?.previous_cursor;
  return (
    <Card
      title="Log"
      aside={before && <button onClick={() => setBefore(undefined)}>Latest</button>}
    >
      {!data && <Pending problem={problem} />}
      {earlier && (
        <p class="cut">
          The log has more lines before these.
          <button onClick={() => setBefore(earlier)}>Earlier lines</button>
        </p>
      )}
      {data?.log === '' && <p class="muted">It has printed nothing.</p>}
      {data?.log && <Output text={data.log} />}
    </Card>
  );
}
