import { Pending } from '../../components/notices';
import { Age, Card, Facts, TriggerUrl } from '../../components/values';
import { usePolled } from '../../data/polling';
import { useTriggers } from '../../data/triggers';
import type { App, Fn, FunctionStatus, Page, Revision } from '../../data/types';
import { Settings } from './settings';

const POLL_MS = 5000;

export function Config({ fn: status }: { fn: FunctionStatus }) {
  const { id, name, app_id, app_name, traffic } = status;
  const { data: fn, problem } = usePolled<Fn>(`/v2/fns/${id}`, POLL_MS);
  const { data: app } = usePolled<App>(`/v2/apps/${app_id}`, POLL_MS);
  const { data: revisions } = usePolled<Page<Revision>>(`/v2/fns/${id}/revisions`);
  const { data: secrets } = usePolled<Page<{ name: string; updated_at: string }>>(
    `/v2/apps/${app_id}/secrets`,
    POLL_MS,
  );
  const { data: triggers } = useTriggers(status);
  if (!fn || !app || !revisions || !secrets || !triggers) return <Pending problem={problem} />;

  const usedSecrets = revisions.items
    .filter(({ number }) => traffic.some(({ revision }) => revision === number))
    .flatMap((revision) => revision.secrets ?? []);
  const variables = Object.entries({ ...app.config, ...fn.config }).sort(([a], [b]) =>
    a.localeCompare(b),
  );
  return (
    <div class="columns">
      <div>
        <Card title="Config">
          {variables.length === 0 && (
            <p class="muted">
              None. Set a variable with{' '}
              <code>
                hotfn config function {app_name} {name} KEY VALUE
              </code>
            </p>
          )}
          <Facts
            layout="rows"
            facts={variables.map(([key, value]) => [
              key,
              <>
                <span class="mono">{value}</span>{' '}
                {!Object.hasOwn(fn.config ?? {}, key) && <span class="tag">from the app</span>}
              </>,
            ])}
          />
        </Card>
        <Card title="Secrets" aside={<span class="muted">Values cannot be read back</span>}>
          {secrets.items.length === 0 && (
            <p class="muted">
              None. Store one with <code>hotfn secret set {app_name} NAME</code>
            </p>
          )}
          <Facts
            layout="rows"
            facts={secrets.items.map((secret) => [
              secret.name,
              <>
                Set <Age time={secret.updated_at} />{' '}
                {!usedSecrets.includes(secret.name) && <span class="tag">not used here</span>}
              </>,
            ])}
          />
        </Card>
        <Card title="Triggers">
          {triggers.items.length === 0 && (
            <p class="muted">None. Add one under triggers in func.yml.</p>
          )}
          <Facts
            layout="rows"
            facts={triggers.items.map(({ name: triggerName, type, source, timezone, url }) => [
              triggerName,
              <>
                <span class="tag">{type}</span>{' '}
                {url ? (
                  <TriggerUrl url={url} />
                ) : (
                  <span class="mono">
                    {source} {timezone}
                  </span>
                )}
              </>,
            ])}
          />
        </Card>
      </div>
      <Settings fn={fn} revisions={revisions.items} traffic={traffic} />
    </div>
  );
}
