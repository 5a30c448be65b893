import { useEffect } from 'preact/hooks';
import { Empty, Notice } from './components/notices';
import { type Outage, outage } from './data/api';
import { useCell } from './data/cell';
import { usePolled } from './data/polling';
import { CallPage } from './pages/call';
import { FunctionPage } from './pages/function';
import { Overview } from './pages/overview';
import { useSegments } from './router';
import { theme, toggleTheme } from './theme';

export function Shell() {
  const { data: agent } = usePolled<{ url: string }>('/agent', 60_000);
  const current = useCell(outage);
  const otherTheme = useCell(theme) === 'dark' ? 'light' : 'dark';
  useEffect(searchOnSlash, []);
  return (
    <>
      <header class="top">
        <a class="brand" href="/">
          <img src="/icon.svg" alt="" width="24" height="24" />
          hotfn
        </a>
        <span class="agent" title="The agent">
          <span class={`dot ${current ? 'failed' : 'success'}`} />
          {agent?.url.replace(/^https?:\/\//, '')}
        </span>
        <button class="quiet" onClick={toggleTheme} aria-label={`Use the ${otherTheme} theme`}>
          <svg viewBox="0 0 16 16" width="16" height="16" aria-hidden="true">
            <circle cx="8" cy="8" r="6.5" fill="none" stroke="currentColor" stroke-width="1.5" />
            <path d="M8 1.5a6.5 6.5 0 0 1 0 13z" fill="currentColor" />
          </svg>
        </button>
      </header>
      <main class={current ? 'stale' : undefined}>
        {current && <OutageNotice {...current} />}
        <CurrentPage />
      </main>
    </>
  );
}

function searchOnSlash(): void {
  addEventListener('keydown', (event) => {
    const search = document.querySelector<HTMLElement>('input[type=search]');
    if (
      event.key !== '/' ||
      !search ||
      (event.target as Element).matches('input, textarea, select')
    )
      return;
    event.preventDefault();
    search.focus();
  });
}

function CurrentPage() {
  const [section, first, second, tab] = useSegments();
  if (section === undefined) return <Overview />;
  if (section === 'calls' && first) return <CallPage key={first} id={first} />;
  if (section === 'apps' && first && second) {
    return <FunctionPage key={`${first}/${second}`} appName={first} name={second} tab={tab} />;
  }
  return (
    <Empty title="There is no such page">
      <a href="/">See all functions</a>
    </Empty>
  );
}

function OutageNotice({ cause, message }: Outage) {
  if (cause === 'agent_unavailable') {
    return (
      <Notice title="The agent is unavailable">
        {`${message}\nThis page keeps trying. Until then, what it shows may be out of date.`}
      </Notice>
    );
  }
  return (
    <Notice
      title={
        cause === 'wrong_key' ? 'This page needs the console’s key' : 'The console has stopped'
      }
    >
      {cause === 'wrong_key' ? 'Open the URL that ' : 'Run '}
      <code>hotfn console</code>
      {cause === 'wrong_key'
        ? ' printed, in any tab.'
        : ', and open the URL that it prints, in any tab.'}{' '}
      This page then goes on by itself.
    </Notice>
  );
}
