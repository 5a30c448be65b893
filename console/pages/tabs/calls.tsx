import { useMemo } from 'preact/hooks';
import { CallTable } from '../../components/call-table';
import { Pager, Search, Select } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { withQuery } from '../../data/api';
import { usePolled } from '../../data/polling';
import type { Call, FunctionStatus, Page } from '../../data/types';
import { fnPath, useQuery } from '../../router';
import { TestLink } from './test-link';

const choices = (any: string, values: string[]): [string, string][] => [
  ['', any],
  ...values.map((value): [string, string] => [value, value]),
];
const STATUSES = choices('Any status', [
  'success',
  'failed',
  'timeout',
  'cancelled',
  'pending',
  'running',
  'waiting',
]);
const HTTP_STATUSES = choices('Any HTTP status', ['2xx', '3xx', '4xx', '5xx']);
const PERIODS: [string, string][] = [
  ['', 'Any time'],
  ['15', 'Last 15 minutes'],
  ['60', 'Last hour'],
  ['1440', 'Last 24 hours'],
];

export function Calls({ fn }: { fn: FunctionStatus }) {
  const [{ status, http_status, grep, minutes, cursor }, setQuery] = useQuery();
  const from_time = useMemo(
    () => (minutes ? Math.floor(Date.now() / 1000) - 60 * Number(minutes) : undefined),
    [minutes],
  );
  const filter = { status, http_status, grep, from_time };
  const { data, problem } = usePolled<Page<Call>>(
    withQuery(`/v2/fns/${fn.id}/calls`, { ...filter, cursor }),
  );
  const setter = (name: string) => (value: string) =>
    setQuery({ [name]: value, cursor: undefined });
  const isFiltered = Object.values(filter).some(Boolean);
  return (
    <>
      <div class="toolbar">
        <Select label="Status" value={status} options={STATUSES} onChange={setter('status')} />
        <Select
          label="HTTP status"
          value={http_status}
          options={HTTP_STATUSES}
          onChange={setter('http_status')}
        />
        <Select label="Period" value={minutes} options={PERIODS} onChange={setter('minutes')} />
        <Search label="Search errors" value={grep} onChange={setter('grep')} />
      </div>
      {!data && <Pending problem={problem} />}
      {data?.items.length === 0 && (
        <Empty title={isFiltered ? 'No call matches these filters' : 'No calls yet'}>
          {isFiltered ? <a href={fnPath(fn, 'calls')}>See all calls</a> : <TestLink fn={fn} />}
        </Empty>
      )}
      {data && data.items.length > 0 && (
        <div class="card">
          <CallTable calls={data.items} />
        </div>
      )}
      <Pager
        cursor={cursor}
        next={data?.next_cursor}
        labels={['Newest', 'Older']}
        onChange={(next) => setQuery({ cursor: next })}
      />
    </>
  );
}
