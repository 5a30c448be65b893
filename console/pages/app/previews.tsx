import { Pending } from '../../components/notices';
import { Age, Card, Facts, TriggerUrl } from '../../components/values';
import { usePolled } from '../../data/polling';
import type { App, Page } from '../../data/types';
import { appPath } from '../../router';

export function Previews({ app }: { app: App }) {
  const { data, problem } = usePolled<Page<Required<App>>>(`/v2/apps/${app.id}/previews`, 5000);
  return (
    <Card title="Previews">
      {!data && <Pending problem={problem} />}
      {data?.items.length === 0 && (
        <p class="muted">
          None. <code>hotfn deploy --preview BRANCH</code> makes one.
        </p>
      )}
      <Facts
        layout="rows"
        facts={(data?.items ?? []).map(({ name, preview, urls }) => [
          preview.branch,
          <>
            <a href={appPath(name)}>{name}</a>{' '}
            <span class="muted">
              expires <Age time={preview.expires_at} />
            </span>
            {urls.map((url) => (
              <div key={url}>
                <TriggerUrl url={url} />
              </div>
            ))}
          </>,
        ])}
      />
    </Card>
  );
}
