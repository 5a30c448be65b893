import { useEffect, useRef, useState } from 'preact/hooks';
import type { Page } from '../data/types';

const TYPING_MS = 250;

interface Field {
  label: string;
  value: string | undefined;
  onChange: (value: string) => void;
}

/** `options` are labels by value. The first is the default. */
export function Select({
  label,
  value,
  options,
  onChange,
}: Field & { options: [string, string][] }) {
  const chosen = value ?? options[0]?.[0];
  const isListed = options.some(([one]) => one === chosen);
  return (
    <select
      aria-label={label}
      value={chosen}
      onChange={(event) => onChange(event.currentTarget.value)}
    >
      {[...options, ...(isListed ? [] : [[chosen, chosen]])].map(([one, text]) => (
        <option key={one} value={one}>
          {text}
        </option>
      ))}
    </select>
  );
}

/** Reports its text when the typing pauses. */
export function Search({ label, value = '', onChange }: Field) {
  const [text, setText] = useState(value);
  const report = useRef(onChange);
  report.current = onChange;
  useEffect(() => setText(value), [value]);
  useEffect(() => {
    if (text === value) return;
    const timer = setTimeout(() => report.current(text), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      value={text}
      onInput={(event) => setText(event.currentTarget.value)}
    />
  );
}

interface PagerProps {
  cursor: string | undefined;
  next: Page<unknown>['next_cursor'];
  labels: [first: string, next: string];
  onChange: (cursor: string | undefined) => void;
}

export function Pager({ cursor, next, labels, onChange }: PagerProps) {
  if (!cursor && !next) return null;
  return (
    <div class="pager">
      <button disabled={!cursor} onClick={() => onChange(undefined)}>
        {labels[0]}
      </button>
      <button disabled={!next} onClick={() => onChange(next)}>
        {labels[1]}
      </button>
    </div>
  );
}

/** The second click of a double click must not do the work again, even if the first is done by then. */
export function isRepeatedClick({ detail }: MouseEvent): boolean {
  return detail > 1;
}
