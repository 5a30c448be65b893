import { count } from '../../components/values';
import type { Task } from '../../data/types';
import { stateOfTask } from '../../logic/steps';

// The language nests its tasks, so the graph is laid out by nesting too: a list is a column joined
// by arrows, a fork is a row of its branches that wraps, and a jump is named under the task that makes it.

interface Choice {
  chosen: string | undefined;
  onChoose: (task: string) => void;
}

export function Flow({
  tasks,
  isParallel,
  ...choice
}: Choice & { tasks: Task[]; isParallel?: boolean }) {
  return (
    <ol class={isParallel ? 'branches' : 'flow'}>
      {tasks.map((task) => {
        const jumps = jumpsOf(task);
        const goesOn = !task.then || task.then === 'continue';
        return (
          <li key={task.task} class={goesOn ? undefined : 'jumps'}>
            <Node task={task} {...choice} />
            {jumps.length > 0 && (
              <div class="targets">
                {jumps.map((jump) => (
                  <span class="tag">{jump}</span>
                ))}
              </div>
            )}
          </li>
        );
      })}
    </ol>
  );
}

function jumpsOf({ cases = [], then }: Task): string[] {
  const own = then && then !== 'continue' ? [`→ ${then}`] : [];
  return [...cases.map((one) => `${one.name} → ${one.then}`), ...own];
}

function describe({ kind, call, concurrency, compete }: Task): string {
  if (call) return `call ${call}`;
  if (concurrency && concurrency > 1) return `${kind}, ${concurrency} at once`;
  if (kind !== 'fork') return kind;
  return compete ? 'fork, first wins' : 'fork, all at once';
}

function progress(task: Task): string {
  const { status, counts } = task;
  const parts = Object.entries(counts);
  if (parts.reduce((sum, [, total]) => sum + total, 0) > 1) {
    return parts.map(([name, total]) => `${count(total)} ${stateOfTask(task, name)}`).join(', ');
  }
  return status === 'pending' ? 'not reached' : stateOfTask(task, status);
}

function Node({ task, ...choice }: Choice & { task: Task }) {
  const button = (
    <button
      class={`node ${stateOfTask(task, task.status)}`}
      aria-pressed={task.task === choice.chosen}
      onClick={() => choice.onChoose(task.task)}
    >
      <b>{task.name}</b>
      <span class="muted">{describe(task)}</span>
      <span class="progress">{progress(task)}</span>
    </button>
  );
  if (!task.tasks?.length) return button;
  return (
    <div class={`group ${task.status}`}>
      {button}
      <Flow tasks={task.tasks} isParallel={task.kind === 'fork'} {...choice} />
      {task.catch && task.catch.length > 0 && (
        <>
          <span class="catch">on an error</span>
          <Flow tasks={task.catch} {...choice} />
        </>
      )}
    </div>
  );
}
