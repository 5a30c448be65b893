import { reusable, type TaskNode } from '../../../common/workflows';
import type { StepStatus } from '../store/run-rows';
import { Fault } from './fault';
import { endList } from './lists';
import type { Run } from './run';
import { Scope } from './scope';
import type { Frame, ValueId } from './state';
import { advanceTask } from './tasks';

// What every task has in common: `if`, `input`, `timeout`, `output`, `export` and `then`.

/** Takes a frame as far as it can go now. */
export async function advance(run: Run, frame: Frame): Promise<void> {
  const node = run.nodeOf(frame);
  const { task } = node;
  const { values } = frame;
  const scope = new Scope(run, frame);
  if (values.input === undefined) {
    if (task.if !== undefined && !(await scope.holds(task.if, run.values.get(values.raw)))) {
      return leave(run, frame, 'skipped', values.raw, 'continue');
    }
    scope.validate('input', task.input?.schema, values.raw);
    const input = await scope.transform(task.input?.from, values.raw);
    const { timeout } = task;
    const limit =
      typeof timeout === 'string' ? reusable(run.program.workflow.use?.timeouts, timeout) : timeout;
    if (limit) {
      frame.timeoutMs = await scope.duration(limit.after, input);
      frame.deadline = run.now() + frame.timeoutMs;
    }
    values.input = input;
  } else if (values.result === undefined && (frame.deadline ?? Infinity) <= run.rungUntil) {
    const what = frame.parent === undefined ? 'workflow' : 'task';
    const seconds = (frame.timeoutMs ?? 0) / 1000;
    throw Fault.of('timeout', `the ${what} did not end within its timeout of ${seconds} s`);
  }

  if (values.result === undefined) {
    const result = await advanceTask({ run, frame, node, scope, input: values.input });
    if (typeof result !== 'number') return run.note(frame, 'running');
    values.result = result;
  }
  const output = await scope.transform(task.output?.as, values.result);
  scope.validate('output', task.output?.schema, output);
  let { context } = run.state;
  if (task.export?.as !== undefined) {
    const exporting = new Scope(run, frame, { output: run.values.get(output) });
    context = await exporting.transform(task.export.as, output);
  }
  scope.validate('context', task.export?.schema, context);
  run.state.context = context;
  leave(run, frame, 'success', output, frame.then ?? task.then ?? 'continue');
}

function leave(run: Run, frame: Frame, status: StepStatus, output: ValueId, then: string): void {
  const parent = run.parentOf(frame);
  const next = successor(run.nodeOf(frame), then);
  // First, so that the frame is still there to take the fault if the run is at a limit.
  if (next) run.open(next, output, frame);
  run.close(frame, status, { output });
  if (!parent) {
    const body = Buffer.from(JSON.stringify(run.values.get(output)));
    run.ending = { status: 'success', statusCode: 200, body, isResumable: false };
  } else if (then === 'end') {
    const path = run.pathOf(parent);
    const root = path.pop() as Frame;
    for (const outer of path) run.close(outer, 'success', { output });
    endList(run, root, output);
  } else if (!next) endList(run, parent, output, frame.index);
}

function successor(node: TaskNode, then: string): TaskNode | undefined {
  const { siblings } = node;
  if (then === 'exit' || then === 'end') return undefined;
  if (then === 'continue') return siblings[siblings.indexOf(node) + 1];
  return siblings.find(({ name }) => name === then);
}
