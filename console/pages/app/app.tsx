import { FunctionTable } from '../../components/function-table';
import { History } from '../../components/history';
import { Empty, Pending } from '../../components/notices';
import { Age, Card } from '../../components/values';
import { useApp } from '../../data/apps';
import { useTitle } from '../../router';
import { Alerts } from './alerts';
import { Previews } from './previews';
import { Volumes } from './volumes';

export function AppPage({ name }: { name: string }) {
  const { app, functions, isRead, problem } = useApp(name);
  useTitle(name);
  if (!isRead) return <Pending problem={problem} />;
  if (!app) {
    return (
      <Empty title={`This agent has no app ${name}`}>
        <a href="/">See all functions</a>
      </Empty>
    );
  }
  const { preview } = app;
  return (
    <>
      <div class="heading">
        <h1>{name}</h1>
        {preview && (
          <span class="muted">
            A preview of the branch {preview.branch}, which expires{' '}
            <Age time={preview.expires_at} />
          </span>
        )}
      </div>
      <Card title="Functions">
        {functions.length > 0 ? (
          <FunctionTable functions={functions} />
        ) : (
          <p class="muted">None.</p>
        )}
      </Card>
      <div class="columns">
        <Alerts app={app} />
        <div>
          <Volumes app={app} />
          {!preview && <Previews app={app} />}
        </div>
      </div>
      <History appId={app.id} />
    </>
  );
}
