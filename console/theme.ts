import { Cell } from './data/cell';

const THEME_ITEM = 'hotfn-theme';
const system = matchMedia('(prefers-color-scheme: dark)');
const systemTheme = (): string => (system.matches ? 'dark' : 'light');

export const theme = new Cell('');

function apply(): void {
  const name = localStorage.getItem(THEME_ITEM) ?? systemTheme();
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

/** Choosing the system's theme means following the system again. */
export function toggleTheme(): void {
  const other = theme.value === 'dark' ? 'light' : 'dark';
  if (other === systemTheme()) localStorage.removeItem(THEME_ITEM);
  else localStorage.setItem(THEME_ITEM, other);
  apply();
}

system.addEventListener('change', apply);
apply();
