import { useEffect } from 'preact/hooks';
import { type Query, withQuery } from './data/api';
import { Cell, useCell } from './data/cell';

// All that a page shows follows from its address, so an address can be shared.

const here = (): string => location.pathname + location.search;
const address = new Cell(here());

const SCROLL_BACK_MS = 1500;
let growth: ResizeObserver | undefined;

addEventListener('popstate', ({ state }) => {
  address.set(here());
  scrollBackTo((state as { top?: number } | null)?.top ?? 0);
});
addEventListener('click', (event) => {
  const link = (event.target as Element).closest('a');
  const isPlain = !(event.metaKey || event.ctrlKey || event.shiftKey || event.altKey);
  if (!link?.getAttribute('href')?.startsWith('/') || !isPlain) return;
  event.preventDefault();
  navigate(link.pathname + link.search);
});

export function navigate(to: string): void {
  const isNewPage = to.split('?')[0] !== location.pathname;
  growth?.disconnect();
  history.replaceState({ top: scrollY }, '');
  if (to !== here()) history.pushState(null, '', to);
  address.set(here());
  if (isNewPage) scrollTo(0, 0);
}

/** The browser's own attempt comes too early, while the page is still empty and waits for its data. */
function scrollBackTo(top: number): void {
  growth?.disconnect();
  const observer = (growth = new ResizeObserver(() => scrollTo(0, top)));
  observer.observe(document.body);
  setTimeout(() => observer.disconnect(), SCROLL_BACK_MS);
}

export function useSegments(): string[] {
  const [path = ''] = useCell(address).split('?');
  // The server refuses an address that cannot be decoded.
  return path.split('/').filter(Boolean).map(decodeURIComponent);
}

/** The address's query, and a way to change some of it without adding to the history. */
export function useQuery(): [Record<string, string | undefined>, (changed: Query) => void] {
  useCell(address);
  const current = () => Object.fromEntries(new URLSearchParams(location.search));
  const update = (changed: Query): void => {
    history.replaceState(null, '', withQuery(location.pathname, { ...current(), ...changed }));
    address.set(here());
  };
  return [current(), update];
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · hotfn`;
  }, [title]);
}

export function fnPath(fn: { app_name: string; name: string }, tab = ''): string {
  return `/${['apps', fn.app_name, fn.name, tab].filter(Boolean).map(encodeURIComponent).join('/')}`;
}

export function appPath(name: string): string {
  return `/apps/${encodeURIComponent(name)}`;
}

export function callPath(id: string): string {
  return `/calls/${encodeURIComponent(id)}`;
}
