import {
  describeEvent,
  formatBytes,
  formatDuration,
  plural,
} from '../../../common/model/status-text';
import { ErrorText, Payload } from '../../components/payload';
import { Age, Badge, Moment } from '../../components/values';
import type { Step, Wait } from '../../data/types';
import { labelOf, type PlacedTask, stateOfTask } from '../../logic/steps';
import { callPath } from '../../router';

const NEEDS = {
  all: 'Needs all of these events',
  any: 'Needs one of these events',
  until: 'Takes these events until it is ended',
};

interface Props {
  runId: string;
  step: Step;
  task: PlacedTask;
  isOpen: boolean;
  onToggle: (isOpen: boolean) => void;
}

export function StepDetails({ runId, step, task, isOpen, onToggle }: Props) {
  const { status, attempts, duration_ms, wait, wake_at, call_id, error } = step;
  return (
    <details
      class="step"
      open={isOpen}
      onToggle={({ currentTarget: { open } }) => open !== isOpen && onToggle(open)}
    >
      <summary>
        <span class="summary">
          <Badge status={wait && status === 'running' ? 'waiting' : stateOfTask(task, status)} />
          <span>{labelOf(step, task) || undefined}</span>
          {duration_ms !== undefined && <span class="muted">{formatDuration(duration_ms)}</span>}
          {attempts > 1 && <span class="muted">{attempts} attempts</span>}
          {wake_at && (
            <span class="muted">
              goes on <Age time={wake_at} />
            </span>
          )}
        </span>
      </summary>
      {error && (
        <ErrorText text={[error.title ?? error.type, error.detail].filter(Boolean).join('\n')} />
      )}
      {wait && <WaitDetails {...wait} isOver={status !== 'running'} />}
      <Value runId={runId} step={step} part="input" />
      <Value runId={runId} step={step} part="output" />
      {call_id && (
        <p>
          <a href={callPath(call_id)}>See its call</a>
        </p>
      )}
    </details>
  );
}

function WaitDetails({ events, needs, taken, deadline, isOver }: Wait & { isOver: boolean }) {
  return (
    <>
      {needs && (
        <h3>{events?.length === 1 && needs !== 'until' ? 'Needs this event' : NEEDS[needs]}</h3>
      )}
      {events && (
        <ul class="events">
          {events.map((event) => (
            <li>
              <span class={`badge ${event.arrived ? 'success' : isOver ? 'failed' : 'pending'}`}>
                {event.arrived ? 'has come' : isOver ? 'did not come' : 'has not come'}
              </span>
              <span class="mono">{describeEvent(event)}</span>
              {event.ends_task && <span class="tag">ends it</span>}
            </li>
          ))}
        </ul>
      )}
      {needs === 'until' && <p>It has taken {plural(taken ?? 0, 'event')}.</p>}
      {!isOver && deadline && (
        <p>
          It times out at <Moment time={deadline} />.
        </p>
      )}
      {!isOver && !deadline && events && <p class="muted">It has no deadline.</p>}
    </>
  );
}

function Value({
  runId,
  step,
  part,
}: Pick<Props, 'runId' | 'step'> & { part: 'input' | 'output' }) {
  const value = step[part];
  const bytes = step[`${part}_bytes`];
  const holder = step[`${part}_call_id`];
  if (value === undefined) return null;
  return (
    <>
      <h3>{part === 'input' ? 'Input' : 'Output'}</h3>
      <Payload value={bytes === undefined ? value : `${value as string}…`} />
      {bytes !== undefined && (
        <p class="muted">
          This is only the start of {formatBytes(bytes)}.{' '}
          {holder === runId && 'The whole value is the run’s input, which is shown below.'}
          {holder && holder !== runId && <a href={callPath(holder)}>See the whole value</a>}
          {!holder &&
            'The rest of a value that a task made is kept only where it is sent to a function, or is the run’s output.'}
        </p>
      )}
    </>
  );
}
