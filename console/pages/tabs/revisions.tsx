import { useState } from 'preact/hooks';
import { type Canary, describeTallies } from '../../../common/model/traffic';
import { Action } from '../../components/controls';
import { Pending } from '../../components/notices';
import { Age, Card } from '../../components/values';
import { change } from '../../data/api';
import { usePolled } from '../../data/polling';
import type { FunctionStatus, Page, Revision } from '../../data/types';

export function Revisions({ fn }: { fn: FunctionStatus }) {
  const { data, problem } = usePolled<Page<Revision>>(`/v2/fns/${fn.id}/revisions`);
  /** By revision, the percentages that have been typed and not applied. */
  const [typed, setTyped] = useState<Record<number, string>>({});
  if (!data) return <Pending problem={problem} />;

  const current = (number: number): number =>
    fn.traffic.find(({ revision }) => revision === number)?.weight ?? 0;
  const shares = data.items.map(({ number }) => ({
    revision: number,
    weight: Number(typed[number] ?? current(number)),
  }));
  const total = shares.reduce((sum, { weight }) => sum + weight, 0);
  const isChanged = shares.some(({ revision, weight }) => weight !== current(revision));
  const traffic = shares.filter(({ weight }) => weight !== 0);
  const apply = async (method: string, action: string, body: object): Promise<void> => {
    await change(method, `/v2/fns/${fn.id}/${action}`, body);
    setTyped({});
  };
  const split = data.items.length > 1 && (
    <span class="summary">
      {total !== 100 && <span class="bad">The shares add up to {total}%, not 100%</span>}
      <Action
        label="Apply the split"
        question="Split the calls?"
        disabled={!isChanged || total !== 100}
        run={() => apply('PUT', 'traffic', { traffic })}
      >
        {traffic.map(({ revision, weight }) => `Revision ${revision} gets ${weight}%. `)}
        {fn.canary?.state === 'running' && 'This ends the canary.'}
      </Action>
    </span>
  );
  return (
    <>
      {fn.canary && <CanaryCard {...fn.canary} />}
      <Card title="Revisions" aside={split}>
        <table>
          <thead>
            <tr>
              <th>Revision</th>
              <th class="wide">Deployed</th>
              <th class="rest wide">Runs</th>
              <th>Traffic</th>
              <th aria-label="Actions" />
            </tr>
          </thead>
          <tbody>
            {data.items.map(({ number, image, runtime, workflow, tags, withdrawn, created_at }) => (
              <tr key={number}>
                <td>
                  <b>{number}</b>{' '}
                  {[...tags, ...(withdrawn ? ['withdrawn'] : [])].map((tag) => (
                    <span class="tag">{tag}</span>
                  ))}
                </td>
                <td class="wide muted">
                  <Age time={created_at} />
                </td>
                <td class="rest wide mono">{workflow ? 'a workflow' : (image ?? runtime)}</td>
                <td class="share">
                  <span class="bar" style={{ '--share': `${current(number)}%` }} />
                  <input
                    type="number"
                    min={0}
                    max={100}
                    aria-label={`Share of revision ${number}`}
                    disabled={!split}
                    value={typed[number] ?? current(number)}
                    onInput={(event) => setTyped({ ...typed, [number]: event.currentTarget.value })}
                  />
                  %
                </td>
                <td class="number">
                  {current(number) < 100 && number !== data.items[0]?.number && (
                    <Action
                      label="Roll back"
                      question={`Roll back to revision ${number}?`}
                      run={() => apply('POST', 'rollback', { revision: number })}
                    >
                      A copy of it becomes the newest revision, and takes all calls once it has
                      started.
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
