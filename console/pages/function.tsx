import type { JSX } from 'preact';
import { formatTraffic } from '../../common/model/status-text';
import { Empty, Notice, Pending } from '../components/notices';
import { Age, count, TriggerUrl } from '../components/values';
import { withQuery } from '../data/api';
import { usePolled } from '../data/polling';
import type { App, FunctionStatus, Page, Status } from '../data/types';
import { fnPath, useTitle } from '../router';
import { Activity } from './tabs/activity';
import { Calls } from './tabs/calls';
import { Config } from './tabs/config';
import { Logs } from './tabs/logs';
import { Revisions } from './tabs/revisions';
import { TestCall } from './tabs/test-call';

const TABS: [path: string, label: string, Tab: (props: { fn: FunctionStatus }) => JSX.Element][] = [
  ['', 'Activity', Activity],
  ['calls', 'Calls', Calls],
  ['logs', 'Logs', Logs],
  ['test', 'Test', TestCall],
  ['revisions', 'Revisions', Revisions],
  ['config', 'Config', Config],
];

export function FunctionPage({
  appName,
  name,
  tab = '',
}: {
  appName: string;
  name: string;
  tab?: string;
}) {
  const apps = usePolled<Page<App>>(withQuery('/v2/apps', { name: appName }), 5000);
  const app = apps.data?.items[0];
  const status = usePolled<Status>(app && `/v2/status?app_id=${app.id}`);
  const fn = status.data?.functions.find((one) => one.name === name);
  const [, label, Tab] = TABS.find(([path]) => path === tab) ?? TABS[0]!;
  useTitle(`${appName}/${name} · ${label}`);
  if (!apps.data || (app && !status.data))
    return <Pending problem={apps.problem ?? status.problem} />;
  if (!fn) {
    return (
      <Empty title={`This agent has no function ${appName}/${name}`}>
        <a href="/">See all functions</a>
      </Empty>
    );
  }
  return (
    <>
      <div class="heading">
        <h1>
          <a class="muted" href={withQuery('/', { search: `${appName}/` })}>
            {appName}
          </a>
          <span class="muted"> / </span>
          {name}
        </h1>
        <span class="tag">revision {formatTraffic(fn)}</span>
        <span class="tag">{fn.containers} hot</span>
        {fn.queued > 0 && <span class="tag">{count(fn.queued)} queued</span>}
        {fn.next_tick && (
          <span class="tag">
            next tick <Age time={fn.next_tick} />
          </span>
        )}
      </div>
      <div class="urls">
        {fn.urls.map((url) => (
          <TriggerUrl key={url} url={url} />
        ))}
      </div>
      {fn.blocked && <Notice title="This agent cannot run its queued calls">{fn.blocked}</Notice>}
      <nav class="tabs" aria-label="Sections">
        {TABS.map(([path, text]) => (
          <a key={path} href={fnPath(fn, path)} aria-current={text === label ? 'page' : undefined}>
            {text}
          </a>
        ))}
      </nav>
      <Tab fn={fn} />
    </>
  );
}
