import { useCallback } from 'preact/hooks';
import { Pager, Search, Select } from '../../components/controls';
import { Empty, Pending } from '../../components/notices';
import { Badge, Card, count } from '../../components/values';
import { type Query, withQuery } from '../../data/api';
import { type Polled, usePolled } from '../../data/polling';
import type { Call, Run } from '../../data/types';
import { isUnfinished, NEVER } from '../../logic/pauses';
import { flatten, type PlacedTask, stateOfTask } from '../../logic/steps';
import { useQuery } from '../../router';
import { Flow } from './graph';
import { StepDetails } from './step';

const POLL_MS = 1000;
/** The members of the address that say which of a task's steps are shown. */
const NO_FILTER = { status: undefined, item: undefined, cursor: undefined, open: undefined };

/** The steps of a run that has ended are read once more, and again only if it is resumed. */
function useSteps(call: Call, query: Query): Polled<Run> {
  const pause = useCallback(
    () => (isUnfinished(call) ? POLL_MS : NEVER),
    [call.status, call.retry_count],
  );
  return usePolled<Run>(withQuery(`/v2/calls/${call.id}/steps`, query), pause);
}

/** A workflow's run: the graph of its tasks, beside the steps of the one that is chosen. */
export function RunView({ call }: { call: Call }) {
  const { data: run, problem } = useSteps(call, { per_page: 1 });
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
  const onChoose = (task: string) => setQuery({ ...NO_FILTER, task });
  const choice = { chosen: chosen?.task, onChoose };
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
      {chosen && <TaskSteps key={chosen.task} call={call} task={chosen} />}
    </div>
  );
}

/** Its filters, its page and its open steps are in the address, so that they are as they were on return. */
function TaskSteps({ call, task }: { call: Call; task: PlacedTask }) {
  const [query, setQuery] = useQuery();
  const counts = Object.entries(task.counts);
  const { item, cursor, status: picked = item ? 'all' : task.status } = query;
  const status = counts.length > 1 && task.counts[picked] ? picked : undefined;
  const { data, problem } = useSteps(call, { task: task.task, status, item, cursor, per_page: 10 });
  // The task goes in too, because the one that is chosen by default changes as the run goes on.
  const show = (changed: Query): void => setQuery({ task: task.task, ...changed });
  const opened = query.open?.split(',') ?? [];
  const toggle = (id: string, isOpen: boolean): void =>
    show({ open: [...opened.filter((one) => one !== id), ...(isOpen ? [id] : [])].join(',') });

  const options = counts.map(([name, total]): [string, string] => [
    name,
    `${count(total)} ${stateOfTask(task, name)}`,
  ]);
  const hasItems = task.isInLoop || data?.steps.some(({ items }) => items) || item !== undefined;
  const aside = (
    <span class="summary">
      {hasItems && (
        <Search
          label="Go to item"
          value={item}
          onChange={(text) => show({ ...NO_FILTER, item: text.replace(/[#\s]/g, '') })}
        />
      )}
      {counts.length > 1 ? (
        <Select
          label="Status"
          value={status ?? 'all'}
          options={[['all', 'All'], ...options]}
          onChange={(name) => show({ ...NO_FILTER, status: name })}
        />
      ) : (
        <Badge status={stateOfTask(task, task.status)} />
      )}
    </span>
  );
  return (
    <div>
      <Card title={task.name} aside={aside}>
        {!data && <Pending problem={problem} />}
        {data?.steps.length === 0 && (
          <Empty
            title={item ? `It has no step for item ${item}` : 'The run has not come to this task'}
          />
        )}
        {data?.steps.map((step) => (
          <StepDetails
            key={step.id}
            runId={call.id}
            step={step}
            task={task}
            isOpen={data.steps.length === 1 || opened.includes(String(step.id))}
            onToggle={(isOpen) => toggle(String(step.id), isOpen)}
          />
        ))}
      </Card>
      <Pager
        cursor={cursor}
        next={data?.next_cursor}
        labels={['First', 'Next']}
        onChange={(next) => show({ status: status ?? 'all', cursor: next, open: undefined })}
      />
    </div>
  );
}
