import { formatBytes } from '../../../common/model/status-text';
import { Card, Facts } from '../../components/values';
import { usePolled } from '../../data/polling';
import type { App, Page, VolumeStatus } from '../../data/types';

/** The engine walks a volume's files to measure it. */
const POLL_MS = 60_000;

export function Volumes({ app }: { app: App }) {
  const { data, problem } = usePolled<Page<VolumeStatus>>(`/v2/apps/${app.id}/volumes`, POLL_MS);
  return (
    <Card title="Volumes">
      {!data && <p class="muted">{problem ? `They cannot be listed: ${problem}` : 'Measuring…'}</p>}
      {data?.items.length === 0 && <p class="muted">None.</p>}
      <Facts
        layout="rows"
        facts={(data?.items ?? []).map(({ name, size_bytes, missing, functions }) => [
          name,
          <>
            {missing && <span class="bad">The engine does not have it. </span>}
            {size_bytes !== undefined && `${formatBytes(size_bytes)} `}
            <span class="muted">mounted by {functions.join(', ') || 'no function'}</span>
          </>,
        ])}
      />
    </Card>
  );
}
