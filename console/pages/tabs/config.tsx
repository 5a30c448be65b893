import { Pending } from '../../components/notices';
import { Age, Card, Facts, Payload, TriggerUrl } from '../../components/values';
import { usePolled } from '../../data/polling';
import { useTriggers } from '../../data/triggers';
import type { App, Fn, FunctionStatus, Page } from '../../data/types';

const POLL_MS = 5000;

/** The keys of func.yml, in the order that they are shown, with their units. */
const SETTINGS = {
  description: '',
  version: '',
  image: '',
  runtime: '',
  format: '',
  integration: '',
  payload_format: '',
  handler: '',
  port: '',
  memory: ' MB',
  cpus: '',
  timeout: ' s',
  idle_timeout: ' s',
  concurrency: '',
  min_instances: '',
  max_instances: '',
  network: '',
  type: '',
  retries: '',
  on_success: '',
  on_failure: '',
  private: '',
  expose: '',
  service_account: '',
  rate_limit: '',
  cors: '',
};

const text = (value: unknown): string =>
  typeof value === 'string' ? value : JSON.stringify(value);

export function Config({ fn: status }: { fn: FunctionStatus }) {
  const { id, name, app_id, app_name } = status;
  const { data: fn, problem } = usePolled<Fn>(`/v2/fns/${id}`, POLL_MS);
  const { data: app } = usePolled<App>(`/v2/apps/${app_id}`, POLL_MS);
  const { data: secrets } = usePolled<Page<{ name: string; updated_at: string }>>(
    `/v2/apps/${app_id}/secrets`,
    POLL_MS,
  );
  const { data: triggers } = useTriggers(status);
  if (!fn || !app || !secrets || !triggers) return <Pending problem={problem} />;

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
                {!fn.secrets?.includes(secret.name) && <span class="tag">not used here</span>}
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
      <div>
        <Card title="Settings">
          <Facts
            layout="rows"
            facts={Object.entries(SETTINGS).map(([key, unit]) => [
              key,
              fn[key] ? text(fn[key]) + unit : undefined,
            ])}
          />
        </Card>
        {fn.workflow !== undefined && (
          <Card title="Workflow">
            <Payload value={fn.workflow} />
          </Card>
        )}
      </div>
    </div>
  );
}
