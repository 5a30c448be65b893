import { useState } from 'preact/hooks';
import { formatDuration } from '../../../common/model/status-text';
import { Pager, Select } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { Age, Badge, Card, count, Payload } from '../../components/values';
import { withQuery } from '../../data/api';
import { usePolled } from '../../data/polling';
import type { Run, Step, Task } from '../../data/types';
import { callPath, useQuery } from '../../router';
import { Flow } from './graph';

const POLL_MS = 1000;

const flatten = (tasks: Task[]): Task[] =>
  tasks.flatMap((task) => [task, ...flatten([...(task.tasks ?? []), ...(task.catch ?? [])])]);

/** A workflow's run: the graph of its tasks, beside the steps of the one that is chosen. */
export function RunView({ id }: { id: string }) {
  const { data: run, problem } = usePolled<Run>(`/v2/calls/${id}/steps`, POLL_MS);
  const [query, setQuery] = useQuery();
  if (!run) return <Pending problem={problem} />;
  const tasks = flatten([...run.outline, ...run.functions]);
  // The last is the innermost, which is where the run is, or where it failed.
  const lastWith = (status: string) => tasks.findLast((task) => task.status === status);
  const chosen =
    tasks.find(({ task }) => task === query.task) ??
    lastWith('running') ??
    lastWith('failed') ??
    tasks[0];
  const choice = { chosen: chosen?.task, onChoose: (task: string) => setQuery({ task }) };
  return (
    <div class="columns">
      <Card title="Steps">
        <div class="graph">
          <Flow tasks={run.outline} {...choice} />
          {run.functions.map((task) => (
            <Flow key={task.task} tasks={[task]} {...choice} />
          ))}
        </div>
      </Card>
      {chosen && <TaskSteps key={chosen.task} id={id} task={chosen} />}
    </div>
  );
}

function TaskSteps({ id, task }: { id: string; task: Task }) {
  const counts = Object.entries(task.counts);
  const [picked, setPicked] = useState(counts.length > 1 ? task.status : '');
  const [cursor, setCursor] = useState<string>();
  const status = counts.length > 1 && task.counts[picked] ? picked : '';
  const query = { task: task.task, status, cursor, per_page: 10 };
  const { data, problem } = usePolled<Run>(withQuery(`/v2/calls/${id}/steps`, query), POLL_MS);
  const options = counts.map(([name, total]): [string, string] => [
    name,
    `${count(total)} ${name}`,
  ]);
  const pick = (name: string): void => {
    setPicked(name);
    setCursor(undefined);
  };
  const aside =
    counts.length > 1 ? (
      <Select label="Status" value={status} options={[['', 'All'], ...options]} onChange={pick} />
    ) : (
      <Badge status={task.status} />
    );
  return (
    <div>
      <Card title={task.name} aside={aside}>
        {!data && <Pending problem={problem} />}
        {data?.steps.length === 0 && <Empty title="The run has not come to this task" />}
        {data?.steps.map((step) => (
          <StepDetails key={step.id} step={step} isOnly={data.steps.length === 1} />
        ))}
      </Card>
      <Pager
        cursor={cursor}
        next={data?.next_cursor}
        labels={['First', 'Next']}
        onChange={setCursor}
      />
    </div>
  );
}

function StepDetails({ step, isOnly }: { step: Step; isOnly: boolean }) {
  const { index, status, attempts, duration_ms, wake_at, call_id, error } = step;
  return (
    <details class="step" open={isOnly}>
      <summary>
        <span class="summary">
          <Badge status={status} />
          {index !== undefined && (index > 0 || !isOnly) && <span>#{index}</span>}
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
        <pre class="error">
          {[error.title ?? error.type, error.detail].filter(Boolean).join('\n')}
        </pre>
      )}
      {(['input', 'output'] as const).map(
        (part) =>
          step[part] !== undefined && (
            <>
              <h3>{part}</h3>
              <Payload value={step[part]} />
            </>
          ),
      )}
      {call_id && (
        <p>
          <a href={callPath(call_id)}>See its call</a>
        </p>
      )}
    </details>
  );
}
