import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

/** Waits for a condition, but not past `signal`. */
export async function until(condition: () => boolean, signal: AbortSignal): Promise<void> {
  while (!condition() && !signal.aborted) await sleep(20);
}

/** Asks a server to drain, and to stop waiting for its calls. */
export interface StopSignals {
  signal: AbortSignal;
  hurry?: AbortSignal;
}

/** The first SIGTERM or SIGINT asks to drain, and the second to hurry. */
export function processSignals(): Required<StopSignals> {
  const first = new AbortController();
  const second = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT'])
    process.on(name, () => (first.signal.aborted ? second : first).abort());
  return { signal: first.signal, hurry: second.signal };
}

/** Resolves when it is time to drain, with a signal that fires once that may take no longer. */
export async function drainRequested(
  { signal, hurry }: StopSignals,
  graceMs: number,
): Promise<AbortSignal> {
  if (!signal.aborted) await once(signal, 'abort');
  const deadline = new AbortController();
  setTimeout(() => deadline.abort(), hurry?.aborted ? 0 : graceMs).unref();
  hurry?.addEventListener('abort', () => deadline.abort());
  return deadline.signal;
}
