import { Pending } from '../../components/notices';
import { Age, Card, Facts } from '../../components/values';
import { usePolled } from '../../data/polling';
import type { AlertList, App } from '../../data/types';
import { plainText } from '../../logic/plain-text';
import { fnPath } from '../../router';

export function Alerts({ app }: { app: App }) {
  const { data, problem } = usePolled<AlertList>(`/v2/apps/${app.id}/alerts`, 5000);
  return (
    <Card title="Alerts">
      {!data && <Pending problem={problem} />}
      {data?.incidents.length === 0 && <p class="muted">No incident is open.</p>}
      {data?.incidents.map(({ id, type, text, started_at }) => (
        <div key={id} class="notice">
          <strong>{type}</strong>{' '}
          <span class="muted">
            began <Age time={started_at} />
          </span>
          <p>{plainText(text)}</p>
        </div>
      ))}
      {data?.items.length === 0 && (
        <p class="muted">
          Alerts are posted to no webhook. <code>hotfn alert add</code> adds one.
        </p>
      )}
      <Facts
        layout="rows"
        facts={(data?.items ?? []).map(({ name, host }) => [
          name,
          <>
            Posts to {host}. <a href={fnPath({ app_name: app.name, name }, 'calls')}>Deliveries</a>
          </>,
        ])}
      />
    </Card>
  );
}
