import { formatDuration, formatFailures, formatTraffic } from '../../common/model/status-text';
import { Search } from '../components/controls';
import { Empty, Notice, Pending } from '../components/notices';
import { Sparkline } from '../components/sparkline';
import { Age, Card, count, Facts } from '../components/values';
import { usePolled } from '../data/polling';
import type { FunctionStatus, Status } from '../data/types';
import { callPath, fnPath, useQuery, useTitle } from '../router';

const POLL_MS = 3000;
const MOST_FAILING = 5;

const isFailing = (fn: FunctionStatus): boolean =>
  fn.last_hour.failures > 0 || fn.blocked !== undefined;
const failingShare = ({ blocked, last_hour }: FunctionStatus): number =>
  blocked ? 1 : last_hour.failures / last_hour.calls;
const gigabytes = (mb: number): string => (mb / 1024).toFixed(1);

export function Overview() {
  const { data: status, problem } = usePolled<Status>('/v2/status', POLL_MS);
  const [{ search }, setQuery] = useQuery();
  const failing =
    status?.functions.filter(isFailing).sort((a, b) => failingShare(b) - failingShare(a)) ?? [];
  useTitle(failing.length > 0 ? `${failing.length} failing` : 'Functions');
  if (!status) return <Pending problem={problem} />;
  const shown = status.functions.filter((fn) =>
    `${fn.app_name}/${fn.name}`.toLowerCase().includes(search?.toLowerCase() ?? ''),
  );
  return (
    <>
      {problem && <Notice title={problem} />}
      {status.problem && <Notice title="The agent cannot take calls">{status.problem}</Notice>}
      <div class="heading">
        <h1>Functions</h1>
        <span class="muted">in the last hour</span>
      </div>
      <Totals {...status} />
      {failing.length > 0 && <Failing functions={failing} />}
      {status.functions.length === 0 ? (
        <Empty title="No functions yet">
          In a folder with your code, or an empty one:
          <pre>{'hotfn init\nhotfn deploy --app demo --create-app --local'}</pre>
        </Empty>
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

function Totals({ functions, containers, used_mb, capacity_mb }: Status) {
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
        ['Containers', count(containers)],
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

function Failing({ functions }: { functions: FunctionStatus[] }) {
  const others = functions.length - MOST_FAILING;
  return (
    <Card title="Failing" aside={others > 0 && <span class="muted">and {others} more below</span>}>
      <ul class="failing">
        {functions.slice(0, MOST_FAILING).map((fn) => {
          const { last_hour, last_error, blocked } = fn;
          return (
            <li key={fn.id}>
              <span class="dot failed" />
              <a href={fnPath(fn)}>
                {fn.app_name}/{fn.name}
              </a>
              <span class="bad">
                {blocked
                  ? `${count(fn.queued)} calls cannot run`
                  : `${count(last_hour.failures)} of ${count(last_hour.calls)} failed`}
              </span>
              {blocked ? (
                <span class="cause">{blocked}</span>
              ) : (
                last_error && (
                  <>
                    <a class="cause" href={callPath(last_error.call_id)}>
                      {last_error.message}
                    </a>
                    <Age time={last_error.time} />
                  </>
                )
              )}
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

function FunctionTable({ functions }: { functions: FunctionStatus[] }) {
  return (
    <table class="linked">
      <thead>
        <tr>
          <th class="rest">Function</th>
          <th class="wide">Activity</th>
          <th class="number">Calls</th>
          <th class="number">Failed</th>
          <th class="number wide">p50</th>
          <th class="number wide">p95</th>
          <th class="number wide">Hot</th>
          <th class="number wide">Queued</th>
          <th class="wide">Revision</th>
          <th class="wide">Next tick</th>
        </tr>
      </thead>
      <tbody>
        {functions.map((fn) => {
          const { calls, failures, p50_ms, p95_ms } = fn.last_hour;
          const health = isFailing(fn) ? 'failed' : calls > 0 ? 'success' : 'pending';
          return (
            <tr key={fn.id}>
              <td class="rest">
                <span class={`dot ${health}`} />
                <a class="row-link" href={fnPath(fn)}>
                  <span class="muted">{fn.app_name}/</span>
                  <b>{fn.name}</b>
                </a>
              </td>
              <td class="wide">
                <Sparkline {...fn.last_hour} />
              </td>
              <td class="number">{count(calls)}</td>
              <td class={`number ${failures > 0 ? 'bad' : 'muted'}`}>
                {formatFailures(fn.last_hour)}
              </td>
              <td class="number wide">{formatDuration(p50_ms)}</td>
              <td class="number wide">{formatDuration(p95_ms)}</td>
              <td class="number wide">{fn.containers}</td>
              <td class="number wide">{count(fn.queued)}</td>
              <td class="wide muted">{formatTraffic(fn)}</td>
              <td class="wide muted">{fn.next_tick && <Age time={fn.next_tick} />}</td>
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
