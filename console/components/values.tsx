import type { ComponentChildren } from 'preact';
import { formatAge } from '../../common/model/status-text';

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

/** A time that matters both by the clock and by how far off it is. */
export function Moment({ time }: { time: string }) {
  return (
    <>
      <Clock time={time} /> <span class="muted">({formatAge(time, Date.now())})</span>
    </>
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
