import { describeSpares, formatFailures } from '../../common/model/status-text';
import { Search } from '../components/controls';
import { FunctionTable } from '../components/function-table';
import { Empty, Pending } from '../components/notices';
import { Age, Card, count, Facts } from '../components/values';
import { usePolled } from '../data/polling';
import type { App, FunctionStatus, Page, Status } from '../data/types';
import { plainText } from '../logic/plain-text';
import { type Trouble, troubleOf } from '../logic/troubles';
import { appPath, callPath, fnPath, useQuery, useTitle } from '../router';
import { FirstSteps } from './first-steps';

const POLL_MS = 3000;
const MOST_FAILING = 5;

type Troubled = Trouble & { fn: FunctionStatus };

const gigabytes = (mb: number): string => (mb / 1024).toFixed(1);

export function Overview() {
  const { data: status, problem } = usePolled<Status>('/v2/status', POLL_MS);
  const [{ search }, setQuery] = useQuery();
  const failing = (status?.functions ?? [])
    .flatMap((fn): Troubled[] => {
      const trouble = troubleOf(fn);
      return trouble ? [{ ...trouble, fn }] : [];
    })
    .sort((a, b) => b.severity - a.severity);
  useTitle(failing.length > 0 ? `${failing.length} failing` : 'Functions');
  if (!status) return <Pending problem={problem} />;
  const shown = status.functions.filter((fn) =>
    `${fn.app_name}/${fn.name}`.toLowerCase().includes(search?.toLowerCase() ?? ''),
  );
  return (
    <>
      <div class="heading">
        <h1>Functions</h1>
        <span class="muted">in the last hour</span>
        <Apps functions={status.functions} />
      </div>
      <Totals {...status} />
      {failing.length > 0 && <Failing troubles={failing} />}
      {status.functions.length === 0 ? (
        <FirstSteps />
      ) : (
        <Card
          title="All functions"
          aside={
            <Search
              label="Filter by name"
              value={search}
              onChange={(text) => setQuery({ search: text })}
            />
          }
        >
          {shown.length > 0 ? (
            <FunctionTable functions={shown} />
          ) : (
            <Empty title="No function has such a name" />
          )}
        </Card>
      )}
    </>
  );
}

/** An app with no function can still have volumes and a history. A preview is listed on its parent's page. */
function Apps({ functions }: { functions: FunctionStatus[] }) {
  const { data } = usePolled<Page<App>>('/v2/apps?per_page=100', 10_000);
  const names = new Set([
    ...functions.filter(({ preview }) => !preview).map(({ app_name }) => app_name),
    ...(data?.items ?? []).filter(({ preview }) => !preview).map(({ name }) => name),
  ]);
  if (names.size === 0) return null;
  return (
    <nav class="actions summary" aria-label="Apps">
      <span class="muted">Apps</span>
      {[...names].sort().map((name) => (
        <a key={name} href={appPath(name)}>
          {name}
        </a>
      ))}
    </nav>
  );
}

function Totals(status: Status) {
  const { functions, agents = 1, containers, used_mb, capacity_mb } = status;
  const sum = (of: (fn: FunctionStatus) => number): number =>
    functions.reduce((total, fn) => total + of(fn), 0);
  const calls = sum((fn) => fn.last_hour.calls);
  const failures = sum((fn) => fn.last_hour.failures);
  return (
    <Facts
      layout="figures"
      facts={[
        ['Calls', count(calls)],
        [
          'Failed',
          <span class={failures > 0 ? 'bad' : undefined}>
            {formatFailures({ calls, failures })}
          </span>,
        ],
        ['Queued now', count(sum((fn) => fn.queued))],
        ['Agents', agents > 1 ? agents : undefined],
        [
          'Containers',
          <>
            {count(containers)} <small>{describeSpares(status)}</small>
          </>,
        ],
        [
          'Memory reserved',
          <>
            {gigabytes(used_mb)} <small>of {gigabytes(capacity_mb)} GB</small>
          </>,
        ],
      ]}
    />
  );
}

function Failing({ troubles }: { troubles: Troubled[] }) {
  const others = troubles.length - MOST_FAILING;
  return (
    <Card title="Failing" aside={others > 0 && <span class="muted">and {others} more below</span>}>
      <ul class="troubles">
        {troubles.slice(0, MOST_FAILING).map(({ fn, summary, cause = '', time, callId }) => (
          <li key={fn.id}>
            <span class="dotted">
              <span class="dot failed" />
              <a href={fnPath(fn)}>
                {fn.app_name}/<wbr />
                {fn.name}
              </a>
            </span>
            <span class="bad">{summary}</span>
            <a class="cause" href={callId ? callPath(callId) : fnPath(fn)}>
              {plainText(cause)}
            </a>
            {time && <Age time={time} />}
          </li>
        ))}
      </ul>
    </Card>
  );
}
