import { useEffect, useState } from 'preact/hooks';
import { NEVER, POLL_MS } from '../logic/pauses';
import { changes, request, RequestError } from './api';
import { Cell, useCell } from './cell';

/** A request that hangs for longer is given up, so that its poll goes on. */
const GIVE_UP_MS = 30_000;

/** Why each read has failed whose last answer is still on the page. */
export const staleReads = new Cell<{ problem: string }[]>([]);

/** Runs `step` now and after each pause that it returns, while the page can be seen. Gives a way to stop. */
export function poll(step: (signal: AbortSignal) => Promise<number>): () => void {
  const running = new AbortController();
  const { signal } = running;
  let timer: number | undefined;
  const run = async (): Promise<void> => {
    const pauseMs = await step(signal);
    if (!signal.aborted && pauseMs !== NEVER) timer = window.setTimeout(runIfSeen, pauseMs);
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

/** A GET that fails with the code `timeout` if no answer has come in time. */
export async function read<Data>(
  path: string,
  signal: AbortSignal,
  limitMs = GIVE_UP_MS,
): Promise<Data> {
  const ended = new AbortController();
  const late = new RequestError(`no answer came within ${limitMs / 1000} s`, 'timeout');
  const timer = setTimeout(() => ended.abort(late), limitMs);
  signal.addEventListener('abort', () => ended.abort(), { signal: ended.signal });
  try {
    return await request<Data>('GET', path, { signal: ended.signal });
  } finally {
    clearTimeout(timer);
    ended.abort();
  }
}

/** The message to show beside what failed, unless the shell shows it. */
export function problemOf(error: unknown): string | undefined {
  if (error instanceof RequestError && error.isOutage) return undefined;
  const { message } = error as Error;
  return message === 'Path not found' ? 'The agent is too old to have this' : message;
}

export interface Polled<Data> {
  data?: Data;
  problem?: string;
}

/** Has the shell say that the page is out of date, for as long as old data is shown because a read fails. */
export function useStaleNotice({ data, problem }: Polled<unknown>): void {
  const stale = data === undefined ? undefined : problem;
  useEffect(() => {
    if (stale === undefined) return;
    const entry = { problem: stale };
    staleReads.set([...staleReads.value, entry]);
    return () => staleReads.set(staleReads.value.filter((one) => one !== entry));
  }, [stale]);
}

/**
 * The answer to a GET, kept current. The last one stays while the agent is unavailable. A `pause` that
 * depends on the answer must be the same function at each render.
 */
export function usePolled<Data>(
  path: string | undefined,
  pause: number | ((data: Data) => number) = POLL_MS,
): Polled<Data> {
  const [state, setState] = useState<Polled<Data> & { path?: string }>({});
  const version = useCell(changes);
  useEffect(() => {
    if (path === undefined) return;
    return poll(async (signal) => {
      try {
        const data = await read<Data>(path, signal);
        setState({ path, data });
        return typeof pause === 'number' ? pause : pause(data);
      } catch (error) {
        if (signal.aborted) return NEVER;
        const problem = problemOf(error);
        setState((last) => ({ path, problem, data: last.path === path ? last.data : undefined }));
        return POLL_MS;
      }
    });
  }, [path, pause, version]);
  const polled = state.path === path ? state : {};
  useStaleNotice(polled);
  return polled;
}
