import { useEffect, useState } from 'preact/hooks';
import { changes, request, RequestError } from './api';
import { useCell } from './cell';

export const POLL_MS = 2000;

/** Runs `step` now and after each pause, while the page can be seen. Gives a way to stop. */
export function poll(pauseMs: number, step: (signal: AbortSignal) => Promise<void>): () => void {
  const running = new AbortController();
  const { signal } = running;
  let timer: number | undefined;
  const run = async (): Promise<void> => {
    await step(signal);
    if (!signal.aborted) timer = window.setTimeout(runIfSeen, pauseMs);
  };
  const runIfSeen = (): void => {
    if (!document.hidden) void run();
    else document.addEventListener('visibilitychange', runIfSeen, { once: true, signal });
  };
  void run();
  return () => {
    running.abort();
    clearTimeout(timer);
  };
}

/** The message to show beside what failed, unless the shell shows it. */
export function problemOf(error: unknown): string | undefined {
  return error instanceof RequestError && error.isOutage ? undefined : (error as Error).message;
}

export interface Polled<Data> {
  data?: Data;
  problem?: string;
}

/** The answer to a GET, kept current. The last one stays while the agent is unavailable. */
export function usePolled<Data>(path: string | undefined, pauseMs = POLL_MS): Polled<Data> {
  const [state, setState] = useState<Polled<Data> & { path?: string }>({});
  const version = useCell(changes);
  useEffect(() => {
    if (path === undefined) return;
    return poll(pauseMs, async (signal) => {
      try {
        setState({ path, data: await request<Data>('GET', path, { signal }) });
      } catch (error) {
        if (signal.aborted) return;
        const problem = problemOf(error);
        setState((last) => ({ path, problem, data: last.path === path ? last.data : undefined }));
      }
    });
  }, [path, pauseMs, version]);
  return state.path === path ? state : {};
}
