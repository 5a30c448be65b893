import { agentProblem } from '../data/agent';
import { type Outage, outage } from '../data/api';
import { useCell } from '../data/cell';
import { staleReads } from '../data/polling';
import { lateFailure } from './action';
import { Notice } from './notices';

const KEEPS_TRYING = 'This page keeps trying. Until then, what it shows may be out of date.';

/** What the reader must see on whichever page is open, and however far it is scrolled. */
export function Banners() {
  const current = useCell(outage);
  const problem = useCell(agentProblem);
  const [stale] = useCell(staleReads);
  const failure = useCell(lateFailure);
  return (
    <div class="banners">
      {current && <OutageNotice {...current} />}
      {!current && problem && <Notice title={problem.title}>{problem.message}</Notice>}
      {!current && !problem && stale && (
        <Notice title="Part of this page cannot be read">{`${stale.problem}\n${KEEPS_TRYING}`}</Notice>
      )}
      {failure && (
        <Notice title={failure.title} onDismiss={() => lateFailure.set(undefined)}>
          {failure.problem}
        </Notice>
      )}
    </div>
  );
}

function OutageNotice({ cause, message }: Outage) {
  if (cause === 'agent_unavailable' || cause === 'agent_silent') {
    const state = cause === 'agent_silent' ? 'not answering' : 'unavailable';
    return <Notice title={`The agent is ${state}`}>{`${message}\n${KEEPS_TRYING}`}</Notice>;
  }
  return (
    <Notice
      title={
        cause === 'wrong_key' ? 'This page needs the console’s key' : 'The console has stopped'
      }
    >
      {cause === 'wrong_key' ? 'Open the URL that ' : 'Run '}
      <code>hotfn console</code>
      {cause === 'wrong_key'
        ? ' printed, in any tab.'
        : ', and open the URL that it prints, in any tab.'}{' '}
      This page then goes on by itself.
    </Notice>
  );
}
