import { useState } from 'preact/hooks';
import { Search } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { useFollowing } from '../../components/payload';
import { Clock } from '../../components/values';
import { useIsWell } from '../../data/agent';
import type { Query } from '../../data/api';
import { type Log, useLog } from '../../data/log';
import type { FunctionStatus } from '../../data/types';
import { plainText } from '../../logic/plain-text';
import { callPath, useQuery } from '../../router';

export function Logs({ fn }: { fn: FunctionStatus }) {
  const [{ grep, before }, setQuery] = useQuery();
  const [isPaused, setPaused] = useState(false);
  const { data: log, problem } = useLog(fn.id, { grep, before }, isPaused);
  const isLive = useIsWell() && !isPaused && !before && !problem;
  const show = (query: Query): void => {
    setPaused(false);
    setQuery({ before: undefined, ...query });
  };
  return (
    <>
      <div class="toolbar">
        <Search label="Search the log" value={grep} onChange={(text) => show({ grep: text })} />
        {before ? (
          <button onClick={() => show({})}>Latest</button>
        ) : (
          <button onClick={() => setPaused(!isPaused)}>{isPaused ? 'Resume' : 'Pause'}</button>
        )}
        {isLive && <span class="badge running">live</span>}
        {log?.earlier && (
          <span class="cut">
            The log has more lines before these.
            <button onClick={() => show({ before: log.earlier })}>Earlier lines</button>
          </span>
        )}
      </div>
      {!log && <Pending problem={problem} />}
      {log?.lines.length === 0 && (
        <Empty title={grep || before ? 'No line matches' : 'Nothing has been printed yet'}>
          What the function writes to stdout and stderr appears here as it happens.
        </Empty>
      )}
      {log && log.lines.length > 0 && <Lines key={before} lines={log.lines} />}
    </>
  );
}

function Lines({ lines }: Pick<Log, 'lines'>) {
  const box = useFollowing<HTMLDivElement>(lines);
  return (
    <div class="card log" role="log" aria-live="off" aria-label="Log" tabIndex={0} {...box}>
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
          <span>{plainText(line)}</span>
        </div>
      ))}
    </div>
  );
}
