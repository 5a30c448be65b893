import { formatDuration, formatFailures } from '../../../common/model/status-text';
import { Chart } from '../../components/chart';
import { Select } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { Age, Card, count } from '../../components/values';
import { withQuery } from '../../data/api';
import { usePolled } from '../../data/polling';
import type { FunctionStatus, Statistics } from '../../data/types';
import { plainText } from '../../logic/plain-text';
import { callPath, useQuery } from '../../router';
import { Health } from './health';
import { TestLink } from './test-link';

const WINDOWS: [string, string][] = [
  ['15', 'Last 15 minutes'],
  ['60', 'Last hour'],
  ['360', 'Last 6 hours'],
  ['1440', 'Last 24 hours'],
];

const compact = (value: number): string => value.toLocaleString('en', { notation: 'compact' });

export function Activity({ fn }: { fn: FunctionStatus }) {
  const [{ minutes = '60' }, setQuery] = useQuery();
  const { data, problem } = usePolled<Statistics>(
    withQuery(`/v2/fns/${fn.id}/statistics`, { minutes }),
  );
  const { last_error } = fn;
  return (
    <>
      {fn.health && <Health {...fn.health} />}
      <div class="toolbar">
        <Select
          label="Period"
          value={minutes}
          options={WINDOWS}
          onChange={(value) => setQuery({ minutes: value })}
        />
        {last_error && (
          <span class="last-error">
            <span class="muted">
              Last error, <Age time={last_error.time} />:
            </span>{' '}
            <a class="cause" href={callPath(last_error.call_id)}>
              {plainText(last_error.message)}
            </a>
          </span>
        )}
      </div>
      {!data && <Pending problem={problem} />}
      {data?.calls === 0 && (
        <Empty title="No calls in this period">
          <TestLink fn={fn} />
        </Empty>
      )}
      {data && data.calls > 0 && <Charts statistics={data} />}
    </>
  );
}

function Charts({ statistics }: { statistics: Statistics }) {
  const { calls, cold_starts, p50_ms, p95_ms } = statistics;
  const bars = { statistics, shape: 'bars', format: compact } as const;
  return (
    <div class="columns">
      <Card title="Calls" aside={<b>{count(calls)}</b>}>
        <Chart {...bars} series={[{ field: 'calls', label: 'Calls', colour: '--blue' }]} />
      </Card>
      <Card title="Failures" aside={<b>{formatFailures(statistics)}</b>}>
        <Chart {...bars} series={[{ field: 'failures', label: 'Failures', colour: '--red' }]} />
      </Card>
      <Card
        title="Latency"
        aside={
          <b>
            p50 {formatDuration(p50_ms)} · p95 {formatDuration(p95_ms)}
          </b>
        }
      >
        <Chart
          statistics={statistics}
          shape="lines"
          format={formatDuration}
          series={[
            { field: 'p50_ms', label: 'p50', colour: '--blue' },
            { field: 'p95_ms', label: 'p95', colour: '--amber' },
          ]}
        />
      </Card>
      <Card title="Cold starts" aside={<b>{count(cold_starts)}</b>}>
        <Chart
          {...bars}
          series={[{ field: 'cold_starts', label: 'Cold starts', colour: '--teal' }]}
        />
      </Card>
    </div>
  );
}
