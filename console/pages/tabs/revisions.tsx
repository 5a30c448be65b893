import { useState } from 'preact/hooks';
import { describeGit } from '../../../common/model/history';
import { type Canary, describeTallies } from '../../../common/model/traffic';
import { Action } from '../../components/action';
import { Pending } from '../../components/notices';
import { Age, Card } from '../../components/values';
import { useMay } from '../../data/agent';
import { change } from '../../data/api';
import { usePolled } from '../../data/polling';
import type { FunctionStatus, Page, Revision } from '../../data/types';
import { readShares } from '../../logic/shares';

export function Revisions({ fn }: { fn: FunctionStatus }) {
  const { data, problem } = usePolled<Page<Revision>>(`/v2/fns/${fn.id}/revisions`);
  /** By revision, the percentages that have been typed and not applied. */
  const [typed, setTyped] = useState<Record<number, string>>({});
  const mayDeploy = useMay('deploy');
  if (!data) return <Pending problem={problem} />;

  const current = (number: number): number =>
    fn.traffic.find(({ revision }) => revision === number)?.weight ?? 0;
  const textOf = (number: number): string => typed[number] ?? String(current(number));
  const shares = readShares(
    data.items.map(({ number }) => ({ revision: number, text: textOf(number) })),
  );
  const isChanged = data.items.some(({ number }) => Number(textOf(number)) !== current(number));
  const maySplit = mayDeploy && data.items.length > 1 && !fn.worker;
  const apply = async (method: string, action: string, body: object): Promise<void> => {
    await change(method, `/v2/fns/${fn.id}/${action}`, body);
    setTyped({});
  };
  const name = `${fn.app_name}/${fn.name}`;
  const split = maySplit && (
    <span class="summary">
      {shares.problem && <span class="bad">{shares.problem}</span>}
      <Action
        label="Apply the split"
        question="Split the calls?"
        failure={`The split of ${name} failed`}
        disabled={!isChanged || !shares.traffic}
        run={() => apply('PUT', 'traffic', { traffic: shares.traffic })}
      >
        {shares.traffic?.map(({ revision, weight }) => `Revision ${revision} gets ${weight}%. `)}
        {fn.canary?.state === 'running' && 'This ends the canary.'}
      </Action>
    </span>
  );
  return (
    <>
      {fn.canary && <CanaryCard {...fn.canary} />}
      <Card title="Revisions" aside={split}>
        <table class="stacked">
          <thead>
            <tr>
              <th>Revision</th>
              <th>Deployed</th>
              <th class="rest">Runs</th>
              <th>Traffic</th>
              <th aria-label="Actions" />
            </tr>
          </thead>
          <tbody>
            {data.items.map(({ number }, at) => (
              <tr key={number}>
                <RevisionCells {...data.items[at]!} />
                <td class="share">
                  <span class="bar" style={{ '--share': `${current(number)}%` }} />
                  {maySplit ? (
                    <input
                      inputMode="numeric"
                      aria-label={`Share of revision ${number}`}
                      value={textOf(number)}
                      onInput={(event) =>
                        setTyped({ ...typed, [number]: event.currentTarget.value })
                      }
                    />
                  ) : (
                    current(number)
                  )}
                  %
                </td>
                <td class="number">
                  {current(number) < 100 && number !== data.items[0]?.number && (
                    <Action
                      label="Roll back"
                      question={`Roll back to revision ${number}?`}
                      failure={`The rollback of ${name} to revision ${number} failed`}
                      run={() => apply('POST', 'rollback', { revision: number })}
                    >
                      A copy of it becomes the newest revision, and takes over once it has started.
                      The config stays as it is now.
                    </Action>
                  )}
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </Card>
    </>
  );
}

function RevisionCells(revision: Revision) {
  const { number, image, runtime, workflow, tags, withdrawn, author, git, created_at } = revision;
  return (
    <>
      <td>
        <b>{number}</b>{' '}
        {[...tags, ...(withdrawn ? ['withdrawn'] : [])].map((tag) => (
          <span class="tag">{tag}</span>
        ))}
      </td>
      <td class="muted">
        <Age time={created_at} /> {author && `by ${author}`}{' '}
        <span class="mono">{describeGit(git)}</span>
      </td>
      <td class="rest mono">{workflow ? 'a workflow' : (image ?? runtime)}</td>
    </>
  );
}

function CanaryCard(canary: Canary) {
  const { state, revision, weight, reason } = canary;
  const look = {
    running: 'running',
    promoted: 'success',
    withdrawn: 'failed',
    cancelled: 'cancelled',
  }[state];
  return (
    <Card
      title={`Canary of revision ${revision}`}
      aside={<span class={`badge ${look}`}>{state}</span>}
    >
      <p>
        {state === 'running'
          ? `It has ${weight}% of calls. In this step, ${describeTallies(canary)}.`
          : `It was ${state}: ${reason}.`}
      </p>
    </Card>
  );
}
