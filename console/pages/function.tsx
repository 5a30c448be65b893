import type { JSX } from 'preact';
import { formatInstances, formatTraffic } from '../../common/model/status-text';
import { KindTags } from '../components/function-table';
import { History } from '../components/history';
import { Empty, Notice, Pending } from '../components/notices';
import { Age, count, TriggerUrl } from '../components/values';
import { useApp } from '../data/apps';
import type { FunctionStatus } from '../data/types';
import { appPath, fnPath, useTitle } from '../router';
import { Activity } from './tabs/activity';
import { Calls } from './tabs/calls';
import { Config } from './tabs/config';
import { Instances } from './tabs/instances';
import { Logs } from './tabs/logs';
import { Revisions } from './tabs/revisions';
import { TestCall } from './tabs/test-call';
import { useMayTest } from './tabs/test-link';

type Tab = [path: string, label: string, Tab: (props: { fn: FunctionStatus }) => JSX.Element];

const FunctionHistory: Tab[2] = ({ fn }) => <History appId={fn.app_id} fnName={fn.name} />;

function tabsOf(fn: FunctionStatus | undefined, mayTest: boolean): Tab[] {
  const takesCalls = !fn?.worker;
  const tabs: (Tab | false)[] = [
    takesCalls ? ['', 'Activity', Activity] : ['', 'Instances', Instances],
    takesCalls && ['calls', 'Calls', Calls],
    ['logs', 'Logs', Logs],
    mayTest && ['test', 'Test', TestCall],
    ['revisions', 'Revisions', Revisions],
    ['config', 'Config', Config],
    ['history', 'History', FunctionHistory],
  ];
  return tabs.filter((tab) => tab !== false);
}

export function FunctionPage({
  appName,
  name,
  tab = '',
}: {
  appName: string;
  name: string;
  tab?: string;
}) {
  const { functions, isRead, problem } = useApp(appName);
  const fn = functions.find((one) => one.name === name);
  const tabs = tabsOf(fn, useMayTest(fn));
  const [, label, Tab] = tabs.find(([path]) => path === tab) ?? tabs[0]!;
  useTitle(`${appName}/${name} · ${label}`);
  if (!isRead) return <Pending problem={problem} />;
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
          <a class="muted" href={appPath(appName)}>
            {appName}
          </a>
          <span class="muted"> / </span>
          {name}
        </h1>
        <KindTags fn={fn} />
        <span class="tag">revision {formatTraffic(fn)}</span>
        <span class="tag">
          {fn.worker ? `${formatInstances(fn.worker)} running` : `${fn.containers} hot`}
        </span>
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
        {tabs.map(([path, text]) => (
          <a key={path} href={fnPath(fn, path)} aria-current={text === label ? 'page' : undefined}>
            {text}
          </a>
        ))}
      </nav>
      <Tab fn={fn} />
    </>
  );
}
