import { formatSize, messageOf } from '../../../common';
import {
  type CloudEvent,
  matchesEventPattern,
  parseCloudEvent,
  type Problem,
  reusable,
  type TaskKind,
  WORKFLOW_LIMITS,
} from '../../../common/workflows';
import { advanceCall } from './call';
import { advanceTry } from './catch';
import { Fault } from './fault';
import { advanceListen } from './listen';
import { gather, join, startList } from './lists';
import { Scope } from './scope';
import type { ValueId } from './state';
import type { Step } from './step';

/**
 * What each kind of task does next. It is called whenever the task may have something to do, also
 * when a run resumes, so it goes by the frame alone. It gives the task's result once there is one.
 */
const TASKS: {
  [Kind in TaskKind]: (step: Step<Kind>) => Promise<ValueId | void> | ValueId | void;
} = {
  call: advanceCall,
  listen: advanceListen,
  try: advanceTry,

  do({ run, frame, node, input }) {
    if (run.childCount(frame) === 0) startList(run, frame, node.body, input);
  },

  async set({ run, node, scope, input }) {
    return run.values.put(await scope.fill(node.task.set, run.values.get(input)));
  },

  async switch({ run, frame, node, scope, input }) {
    const cases = node.task.switch.flatMap((one) => Object.values(one));
    frame.then = cases.find(({ when }) => when === undefined)?.then;
    for (const { when, then } of cases) {
      if (when === undefined || !(await scope.holds(when, run.values.get(input)))) continue;
      frame.then = then;
      break;
    }
    return input;
  },

  async for(step) {
    const { run, frame, node, input } = step;
    const { concurrency } = node.task.metadata ?? {};
    const items = await itemsOf(step);
    const width = Math.min(concurrency ?? 1, items.length);
    if (concurrency) gather(run, frame);
    frame.next ??= 0;
    while (frame.next < items.length && run.childCount(frame) < width) {
      const from = frame.values.carried ?? input;
      if (await mayIterate(step, items, from)) {
        startList(run, frame, node.body, from, frame.next, width);
        frame.next++;
      } else frame.next = items.length;
    }
    if (run.childCount(frame) > 0) return;
    return frame.outputs ? join(run, frame.outputs) : (frame.values.carried ?? input);
  },

  fork({ run, frame, node, input }) {
    const outputs = node.task.fork.compete ? undefined : gather(run, frame);
    for (frame.next ??= 0; frame.next < node.body.length; frame.next++) {
      const branch = node.body.slice(frame.next, frame.next + 1);
      startList(run, frame, branch, input, frame.next, node.body.length);
    }
    return outputs && run.childCount(frame) === 0 ? join(run, outputs) : undefined;
  },

  async wait({ run, frame, node, scope, input }) {
    frame.wakeAt ??= run.now() + (await scope.duration(node.task.wait, input));
    return frame.wakeAt <= run.now() ? input : undefined;
  },

  async raise({ run, node, scope, input }) {
    const { error } = node.task.raise;
    const written =
      typeof error === 'string' ? reusable(run.program.workflow.use?.errors, error) : error;
    const { status, ...rest } = (await scope.fill(written, run.values.get(input))) as Problem;
    const texts = Object.entries(rest as Record<string, unknown>).map(([key, value]) => [
      key,
      typeof value === 'string' ? value : JSON.stringify(value),
    ]);
    throw new Fault({ ...(Object.fromEntries(texts) as typeof rest), status });
  },

  async emit({ run, node, scope, input }) {
    const fields = await scope.fill(node.task.emit.event.with, run.values.get(input));
    let event: CloudEvent;
    try {
      event = parseCloudEvent(fields);
    } catch (error) {
      throw Fault.of('validation', `the event is not valid: ${messageOf(error)}`);
    }
    if (run.input.fullTriggers.some((pattern) => matchesEventPattern(pattern, event.type))) {
      throw Fault.of('communication', `a function that ${event.type} starts has a full queue`, 503);
    }
    const json = run.values.encode(event);
    if (Buffer.byteLength(json) > WORKFLOW_LIMITS.eventBytes) {
      const limit = formatSize(WORKFLOW_LIMITS.eventBytes);
      throw Fault.of('runtime', `the event is over the limit of ${limit}`);
    }
    run.events.push({
      id: event.id,
      source: event.source,
      type: event.type,
      body: Buffer.from(json),
    });
    return run.values.put(event, json);
  },
};

export async function advanceTask(step: Step): Promise<ValueId | void> {
  return (TASKS[step.node.kind] as (step: Step) => Promise<ValueId | void>)(step);
}

async function itemsOf({ run, frame, node, scope, input }: Step<'for'>): Promise<unknown[]> {
  const { values } = run;
  if (frame.values.items === undefined) {
    const id = await scope.transform(node.task.for.in, input);
    const items = values.get(id);
    if (!Array.isArray(items)) {
      const type = items === null ? 'null' : `a value of type ${typeof items}`;
      throw Fault.of('expression', `\`for.in\` must give a list, and gave ${type}`);
    }
    if (items.length > WORKFLOW_LIMITS.steps && node.task.while === undefined) {
      const limit = `the limit of ${WORKFLOW_LIMITS.steps} steps`;
      throw Fault.overLimit(`${items.length} items would take more than ${limit}`);
    }
    frame.values.items = id;
  }
  return values.get(frame.values.items) as unknown[];
}

async function mayIterate(
  { run, frame, node }: Step<'for'>,
  items: unknown[],
  from: ValueId,
): Promise<boolean> {
  if (node.task.while === undefined) return true;
  const { each = 'item', at = 'index' } = node.task.for;
  const scope = new Scope(run, frame, { [each]: items[frame.next ?? 0], [at]: frame.next });
  return scope.holds(node.task.while, run.values.get(from));
}
