import type { ComponentChildren } from 'preact';
import { formatAge } from '../../common/model/status-text';
import { stringifyExactly } from '../../common/util/exact-json';

/** More would make the page slow. */
const SHOWN_CHARACTERS = 200_000;

export const count = (value: number): string => value.toLocaleString('en');

export function Badge({ status }: { status: string }) {
  return <span class={`badge ${status}`}>{status}</span>;
}

export function Age({ time }: { time: string }) {
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {formatAge(time, Date.now())}
    </time>
  );
}

export function Clock({ time }: { time: string }) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  const day = isToday ? '' : `${date.toLocaleDateString([], { month: 'short', day: 'numeric' })} `;
  return (
    <time dateTime={time} title={time}>
      {day + date.toLocaleTimeString([], { hourCycle: 'h23' })}
    </time>
  );
}

/** A URL with a parameter in its host cannot be opened, and a wildcard path opens at its root. */
export function TriggerUrl({ url }: { url: string }) {
  const target = url.replace(/\*$/, '');
  if (!/^https?:\/\//.test(target) || /\*|\/[:{]/.test(target))
    return <span class="url">{url}</span>;
  return (
    <a class="url" href={target} target="_blank" rel="noreferrer">
      {url}
    </a>
  );
}

/** Text as it is, and any other value as JSON. */
export function Payload({ value }: { value: unknown }) {
  const text = typeof value === 'string' ? value : stringifyExactly(value, 2);
  if (text === '') return <p class="muted">Empty</p>;
  const left = text.length - SHOWN_CHARACTERS;
  return (
    <>
      <pre tabIndex={0}>{text.slice(0, SHOWN_CHARACTERS)}</pre>
      {left > 0 && <p class="muted">{count(left)} more characters are not shown.</p>}
    </>
  );
}

/** Names with their values. One with no value is left out. */
export function Facts({
  facts,
  layout,
}: {
  facts: [string, ComponentChildren][];
  layout: 'figures' | 'figures small' | 'rows';
}) {
  return (
    <dl class={layout}>
      {facts.map(
        ([name, value]) =>
          value !== undefined && (
            <div key={name}>
              <dt>{name}</dt>
              <dd>{value}</dd>
            </div>
          ),
      )}
    </dl>
  );
}

export function Card({
  title,
  aside,
  children,
}: {
  title: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}) {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  );
}
