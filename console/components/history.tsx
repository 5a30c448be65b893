import { describeGit } from '../../common/model/history';
import { withQuery } from '../data/api';
import { usePolled } from '../data/polling';
import type { HistoryEntry, Page } from '../data/types';
import { useQuery } from '../router';
import { Pager } from './controls';
import { Pending } from './notices';
import { Card, Clock } from './values';

/** Who changed what in an app, or with `fnName` in one of its functions. */
export function History({ appId, fnName }: { appId: string; fnName?: string }) {
  const [{ history: cursor }, setQuery] = useQuery();
  const { data, problem } = usePolled<Page<HistoryEntry>>(
    withQuery(`/v2/apps/${appId}/history`, { function: fnName, cursor, per_page: 20 }),
    5000,
  );
  return (
    <>
      <Card title="History">
        {!data && <Pending problem={problem} />}
        {data?.items.length === 0 && <p class="muted">No change has been recorded.</p>}
        {data && data.items.length > 0 && (
          <table class="stacked">
            <thead>
              <tr>
                <th>Time</th>
                <th>By</th>
                {!fnName && <th>Function</th>}
                <th>Commit</th>
                <th class="rest">Change</th>
              </tr>
            </thead>
            <tbody>
              {data.items.map((entry) => (
                <tr>
                  <td>
                    <Clock time={entry.time} />
                  </td>
                  <td class="name muted">{entry.author}</td>
                  {!fnName && <td class="name">{entry.function}</td>}
                  <td class="mono muted">{entry.git && describeGit(entry.git)}</td>
                  <td class="rest">{entry.text}</td>
                </tr>
              ))}
            </tbody>
          </table>
        )}
      </Card>
      <Pager
        cursor={cursor}
        next={data?.next_cursor}
        labels={['Newest', 'Older']}
        onChange={(next) => setQuery({ history: next })}
      />
    </>
  );
}
