import { outline, type TaskNode, type Workflow } from '../../common/workflows';
import { defineTask } from '../offload/tasks';
import { STEP_STATUSES, type StepRow } from './store/run-rows';
import type { StepCount } from './store/steps';
import type { Preview, StepDetails } from './engine/state';

interface Found {
  /** The workflow's document, as JSON. */
  json: string;
  counts: StepCount[];
  rows: StepRow[];
  /** What goes beside the steps. */
  fields: object;
}

/** The JSON of a run's steps, beside the outline of its workflow. */
export const encodeSteps = defineTask(
  __filename,
  function encodeSteps({ json, counts, rows, fields }: Found) {
    const nodes = outline(JSON.parse(json) as Workflow);
    const byTask = new Map<string, Record<string, number>>();
    for (const { task, status, count } of counts)
      byTask.set(task, { ...byTask.get(task), [status]: count });
    const present = (list: TaskNode[]): object[] =>
      list.map((node) => {
        const own = byTask.get(node.pointer) ?? {};
        return {
          task: node.pointer,
          name: node.name,
          kind: node.kind,
          ...particularsOf(node),
          then: node.task.then,
          status: STEP_STATUSES.find((status) => own[status]) ?? 'pending',
          counts: own,
          tasks: node.body.length > 0 ? present(node.body) : undefined,
          catch: node.handler.length > 0 ? present(node.handler) : undefined,
        };
      });
    const functions = [...nodes.values()].filter(({ pointer }) =>
      /^\/use\/functions\/[^/]*$/.test(pointer),
    );
    return Buffer.from(
      JSON.stringify({
        ...fields,
        outline: present(nodes.get('')?.body ?? []),
        functions: present(functions),
        steps: rows.map((row) => presentStep(row, nodes.get(row.task)?.name)),
        total: counts.reduce((sum, { count }) => sum + count, 0),
      }),
    );
  },
);

function particularsOf({ kind, task }: TaskNode): object {
  if (kind === 'call') return { call: task.call };
  if (kind === 'for') return { concurrency: task.metadata?.concurrency };
  if (kind === 'fork') return { compete: task.fork.compete || undefined };
  if (kind !== 'switch') return {};
  return {
    cases: task.switch.flatMap((one) =>
      Object.entries(one).map(([name, { then }]) => ({ name, then })),
    ),
  };
}

function presentStep(
  { seq, parent, task, status, doc }: StepRow,
  name: string | undefined,
): object {
  const details = JSON.parse(doc) as StepDetails;
  const { index, items, attempts, call_id, started_at, completed_at, wake_at } = details;
  const { wait, input, output, error } = details;
  const time = (ms: number | undefined): string | undefined =>
    ms ? new Date(ms).toISOString() : undefined;
  return {
    id: seq,
    parent: parent || undefined,
    index,
    items,
    task,
    name,
    status,
    attempts,
    call_id,
    started_at: time(started_at),
    completed_at: time(completed_at),
    duration_ms: completed_at && completed_at - started_at,
    wake_at: time(wake_at),
    wait,
    ...presentValue('input', input),
    ...presentValue('output', output),
    error,
  };
}

function presentValue(key: string, preview: Preview | undefined): object {
  if (!preview) return {};
  const { json, bytes, call_id } = preview;
  if (bytes !== undefined)
    return { [key]: json, [`${key}_bytes`]: bytes, [`${key}_call_id`]: call_id };
  try {
    return { [key]: JSON.parse(json) as unknown };
  } catch {
    // A secret that is hidden may have been a number, or part of the syntax.
    return { [key]: json };
  }
}
