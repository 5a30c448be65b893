import { useEffect } from 'preact/hooks';
import { Banners } from './components/banners';
import { Empty } from './components/notices';
import { identity, useIsWell, useMay } from './data/agent';
import { outage } from './data/api';
import { useCell } from './data/cell';
import { usePolled } from './data/polling';
import { AppPage } from './pages/app/app';
import { CallPage } from './pages/call';
import { FunctionPage } from './pages/function';
import { Overview } from './pages/overview';
import { useSegments } from './router';
import { theme, toggleTheme } from './theme';

export function Shell() {
  const { data: agent } = usePolled<{ url: string }>('/agent', 60_000);
  const isWell = useIsWell();
  const isKnown = useCell(identity) !== undefined;
  const mayChange = useMay('deploy');
  const otherTheme = useCell(theme) === 'dark' ? 'light' : 'dark';
  useEffect(searchOnSlash, []);
  return (
    <>
      <header class="top">
        <a class="brand" href="/">
          <img src="/icon.svg" alt="" width="24" height="24" />
          hotfn
        </a>
        {isKnown && !mayChange && <span class="tag">read-only</span>}
        <span class="agent" title="The agent">
          <span class={`dot ${!isWell ? 'failed' : isKnown ? 'success' : 'pending'}`} />
          {agent?.url.replace(/^https?:\/\//, '')}
        </span>
        <button class="quiet" onClick={toggleTheme} aria-label={`Use the ${otherTheme} theme`}>
          <svg viewBox="0 0 16 16" width="16" height="16" aria-hidden="true">
            <circle cx="8" cy="8" r="6.5" fill="none" stroke="currentColor" stroke-width="1.5" />
            <path d="M8 1.5a6.5 6.5 0 0 1 0 13z" fill="currentColor" />
          </svg>
        </button>
      </header>
      <main class={useCell(outage) ? 'stale' : undefined}>
        <Banners />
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
  if (section === 'apps' && first) return <AppPage key={first} name={first} />;
  return (
    <Empty title="There is no such page">
      <a href="/">See all functions</a>
    </Empty>
  );
}
