import { usePolled } from '../data/polling';
import { Pending } from './notices';
import { Payload } from './values';

export function CallLog({ fnId, callId }: { fnId: string; callId: string }) {
  const { data, problem } = usePolled<{ log: string }>(
    `/v2/fns/${fnId}/calls/${encodeURIComponent(callId)}/log`,
  );
  if (!data) return <Pending problem={problem} />;
  return data.log ? <Payload value={data.log} /> : <p class="muted">It has printed nothing.</p>;
}
