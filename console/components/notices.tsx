import type { ComponentChildren } from 'preact';
import type { Polled } from '../data/polling';

interface Props {
  title: string;
  children?: ComponentChildren;
}

export function Notice({ title, children, onDismiss }: Props & { onDismiss?: () => void }) {
  return (
    <div class="notice" role="alert">
      {onDismiss && <button onClick={onDismiss}>Dismiss</button>}
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

/** In place of a list with nothing in it: why, and what would fill it. */
export function Empty({ title, children }: Props) {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <div>{children}</div>}
    </div>
  );
}

/** In place of what has not been read. */
export function Pending({ problem }: Pick<Polled<unknown>, 'problem'>) {
  return problem ? <Notice title={problem} /> : <p class="loading">Loading…</p>;
}
