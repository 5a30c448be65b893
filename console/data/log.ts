import { useEffect, useState } from 'preact/hooks';
import { NEVER } from '../logic/pauses';
import { withQuery } from './api';
import { poll, type Polled, problemOf, read, useStaleNotice } from './polling';
import type { LogLine, LogPage } from './types';

const POLL_MS = 700;
const SHOWN_LINES = 1000;

export interface Log {
  lines: (LogLine & { number: number })[];
  /** The cursor for the lines before these, if there are any. */
  earlier: string | undefined;
}

/** Drops the oldest pages that are not needed. It keeps each one whole, since only a page has a cursor. */
function lastPages(pages: Log[]): Log[] {
  let lines = 0;
  const first = pages.findLastIndex((page) => (lines += page.lines.length) >= SHOWN_LINES);
  return pages.slice(Math.max(0, first));
}

/** The last lines, and each new one unless it is paused. With `before`, the lines before that cursor. */
export function useLog(
  fnId: string,
  { grep, before }: { grep?: string; before?: string },
  isPaused: boolean,
): Polled<Log> {
  const [state, setState] = useState<Polled<Log>>({});
  useEffect(() => {
    if (isPaused) return;
    let pages: Log[] = [];
    let after: string | undefined;
    let number = 0;
    return poll(async (signal) => {
      try {
        const query = { grep, before, after, tail: SHOWN_LINES };
        const page = await read<LogPage>(withQuery(`/v2/fns/${fnId}/logs`, query), signal);
        if (after === undefined || page.items.length > 0) {
          const lines = page.items.map((item) => ({ ...item, number: number++ }));
          pages = lastPages([...pages, { lines, earlier: page.previous_cursor }]);
          const data = { lines: pages.flatMap((one) => one.lines), earlier: pages[0]?.earlier };
          setState({ data });
        } else setState((last) => (last.problem ? { data: last.data } : last));
        after = page.next_cursor;
        if (before) return NEVER;
      } catch (error) {
        if (!signal.aborted) setState(({ data }) => ({ data, problem: problemOf(error) }));
      }
      return POLL_MS;
    });
  }, [fnId, grep, before, isPaused]);
  useStaleNotice(state);
  return state;
}
