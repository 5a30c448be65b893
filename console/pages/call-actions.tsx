import { stateOf } from '../../common/model/status-text';
import { Action } from '../components/action';
import { change } from '../data/api';
import { useCall } from '../data/calls';
import { usePolled } from '../data/polling';
import type { Call, Fn } from '../data/types';
import { isUnfinished } from '../logic/pauses';
import { callPath, navigate } from '../router';

const post = ({ id }: Call, action: string) =>
  change<{ call_id: string }>('POST', `/v2/calls/${id}/${action}`);

export function CallActions({ call }: { call: Call }) {
  if (!call.async || call.status === 'success') return null;
  if (isUnfinished(call)) return <Cancel call={call} />;
  // The agent refuses to retry a step, since its run would not hear of the result.
  if (call.run_id) return <a href={callPath(call.run_id)}>It is a step. See its run</a>;
  return <Retry call={call} />;
}

function Cancel({ call }: { call: Call }) {
  const { data: fn } = usePolled<Fn>(`/v2/fns/${call.function_id}`, 60_000);
  const noun = call.workflow ? 'run' : 'call';
  return (
    <Action
      label={`Cancel the ${noun}`}
      question={`Cancel this ${noun}?`}
      failure={`The ${noun} of ${call.function_name} was not cancelled`}
      run={() => post(call, 'cancel')}
    >
      {effectOfCancelling(call, fn?.format === 'job')} What it has done is not undone.
    </Action>
  );
}

function effectOfCancelling({ workflow, status }: Call, isJob: boolean): string {
  if (workflow) return 'It stops, and its unfinished calls are cancelled.';
  if (status === 'pending') return 'It leaves the queue, and will not run.';
  if (isJob) return 'It is running. It gets SIGTERM, and is killed after its stop_timeout.';
  return 'It is running. The function is told to stop, but one that takes no notice runs to its end, and its result is dropped.';
}

function Retry({ call }: { call: Call }) {
  const noun = call.workflow ? 'run' : 'call';
  const retry = async (): Promise<void> => {
    const from = location.pathname;
    const { call_id } = await post(call, 'retry');
    if (location.pathname === from) navigate(callPath(call_id));
  };
  return (
    <Action
      label={call.retried_as ? 'Retry again' : 'Retry'}
      question={`Retry this ${noun}${call.retried_as ? ' again' : ''}?`}
      failure={`The ${noun} of ${call.function_name} was not retried`}
      run={retry}
    >
      {call.retried_as && <EarlierRetry id={call.retried_as} />}
      {call.workflow
        ? 'It goes on from the step that failed. Finished steps do not run again.'
        : 'A new call is queued with the same input.'}
    </Action>
  );
}

/** Says how the last retry went. A retry that failed may have been retried in its turn. */
function EarlierRetry({ id }: { id: string }) {
  const { data: retry } = useCall(id);
  if (retry?.retried_as) return <EarlierRetry id={retry.retried_as} />;
  let outcome = '.';
  if (retry?.status === 'success') outcome = ', and that succeeded. This would do its work twice.';
  else if (retry && isUnfinished(retry))
    outcome = `, and that is still ${stateOf(retry)}. This would do its work twice.`;
  else if (retry) outcome = ', and that did not succeed either.';
  return <strong class="warning">It has been retried already{outcome} </strong>;
}
