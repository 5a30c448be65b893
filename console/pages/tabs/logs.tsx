import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Search } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { Clock } from '../../components/values';
import { request, withQuery } from '../../data/api';
import { poll, type Polled, problemOf } from '../../data/polling';
import type { FunctionStatus, LogLine, Page } from '../../data/types';
import { callPath, useQuery } from '../../router';

const POLL_MS = 700;
const MOST_LINES = 1000;

type Numbered = LogLine & { number: number };

/** The last lines, and each new one unless it is paused. */
function useLog(fnId: string, grep: string | undefined, isPaused: boolean): Polled<Numbered[]> {
  const [state, setState] = useState<Polled<Numbered[]>>({});
  useEffect(() => {
    if (isPaused) return;
    let lines: Numbered[] | undefined;
    let after: string | undefined;
    let number = 0;
    return poll(POLL_MS, async (signal) => {
      try {
        const path = withQuery(`/v2/fns/${fnId}/logs`, { grep, after, tail: MOST_LINES });
        const { items, next_cursor } = await request<Page<LogLine>>('GET', path, { signal });
        after = next_cursor;
        if (lines && items.length === 0) return;
        const added = items.map((item) => ({ ...item, number: number++ }));
        lines = [...(lines ?? []), ...added].slice(-MOST_LINES);
        setState({ data: lines });
      } catch (error) {
        if (!signal.aborted) setState({ data: lines, problem: problemOf(error) });
      }
    });
  }, [fnId, grep, isPaused]);
  return state;
}

export function Logs({ fn }: { fn: FunctionStatus }) {
  const [{ grep }, setQuery] = useQuery();
  const [isPaused, setPaused] = useState(false);
  const { data: lines, problem } = useLog(fn.id, grep, isPaused);
  const search = (text: string): void => {
    setPaused(false);
    setQuery({ grep: text });
  };
  return (
    <>
      <div class="toolbar">
        <Search label="Search the log" value={grep} onChange={search} />
        <button onClick={() => setPaused(!isPaused)}>{isPaused ? 'Resume' : 'Pause'}</button>
        {!isPaused && <span class="badge running">live</span>}
      </div>
      {!lines && <Pending problem={problem} />}
      {lines?.length === 0 && (
        <Empty title={grep ? 'No line matches' : 'Nothing has been printed yet'}>
          What the function writes to stdout and stderr appears here as it happens.
        </Empty>
      )}
      {lines && lines.length > 0 && <Lines lines={lines} />}
    </>
  );
}

/** It follows new lines until the reader scrolls back. */
function Lines({ lines }: { lines: Numbered[] }) {
  const box = useRef<HTMLDivElement>(null);
  const isAtEnd = useRef(true);
  useLayoutEffect(() => {
    if (isAtEnd.current) box.current?.scrollTo(0, box.current.scrollHeight);
  }, [lines]);
  const onScroll = (): void => {
    const { scrollHeight, scrollTop, clientHeight } = box.current!;
    isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24;
  };
  return (
    <div
      class="card log"
      role="log"
      aria-live="off"
      aria-label="Log"
      tabIndex={0}
      ref={box}
      onScroll={onScroll}
    >
      {lines.map(({ number, time, stream, call_id, line }) => (
        <div key={number} class={`from-${stream}`}>
          <Clock time={time} />
          {call_id ? (
            <a href={callPath(call_id)} title="The call">
              {call_id.slice(-6)}
            </a>
          ) : (
            <span />
          )}
          <span>{line}</span>
        </div>
      ))}
    </div>
  );
}
