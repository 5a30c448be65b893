import { isObject } from '../../../common';
import {
  isSameErrorType,
  LONGEST_DURATION_MS,
  type Problem,
  type RetryPolicy,
  reusable,
  type TaskNode,
} from '../../../common/workflows';
import { Fault } from './fault';
import { startList } from './lists';
import type { Run } from './run';
import { Scope } from './scope';
import type { Frame, ValueId } from './state';
import type { Step } from './step';

/** The longest pause that is added to a policy which has neither a delay nor a count. */
const LONGEST_ADDED_PAUSE_MS = 1000;
/** Matches `.status` and `.["status"]`, but not `$error.status` or `.order.status`. */
const ERROR_MEMBER = /(?<![\w\])])\.(?:\[?")?(type|status|title|detail|instance)\b/;

/** What a `try` does about an error that it catches. */
export type Recovery = { retryInMs: number } | 'handle';

export async function advanceTry({ run, frame, node, scope, input }: Step<'try'>): Promise<void> {
  const { wakeAt } = frame;
  const isDue = wakeAt !== undefined && wakeAt <= run.now();
  if (run.childCount(frame) > 0) {
    if (isDue) throw new AttemptTimeout();
    return;
  }
  if (wakeAt !== undefined && !isDue) return;
  frame.wakeAt = undefined;
  frame.next ??= 0;
  if (frame.isHandling) return startList(run, frame, node.handler, input, frame.next - 1);
  const { duration } = policyOf(run, node)?.limit?.attempt ?? {};
  if (duration !== undefined) frame.wakeAt = run.now() + (await scope.duration(duration, input));
  frame.attempts = frame.next + 1;
  startList(run, frame, node.body, input, frame.next++);
}

/** Unlike a task's other faults, it is for that task's own `catch`. */
export class AttemptTimeout extends Fault {
  constructor() {
    super(Fault.of('timeout', 'the attempt did not end within its duration').problem);
  }
}

/** Changes nothing, so that a fault which no task catches leaves the run as it was. */
export async function recoveryOf(
  run: Run,
  frame: Frame,
  error: Problem,
): Promise<Recovery | undefined> {
  const node = run.nodeOf(frame);
  if (node.kind !== 'try' || frame.isHandling) return undefined;
  const clause = node.task.catch;
  const input = frame.values.input as ValueId;
  const scope = new Scope(run, frame, { [clause.as ?? 'error']: error });
  const holds = (condition: string): Promise<boolean> =>
    scope.holds(condition, subjectOf(condition, error, run.values.get(input)));
  const applies = async ({ when, exceptWhen }: RetryPolicy): Promise<boolean> =>
    (when === undefined || (await holds(when))) &&
    (exceptWhen === undefined || !(await holds(exceptWhen)));
  if (!matches(clause.errors?.with ?? {}, error) || !(await applies(clause))) return undefined;

  const policy = policyOf(run, node);
  if (!policy) return 'handle';
  const ms = async (duration: unknown, fallback: number): Promise<number> =>
    duration === undefined ? fallback : scope.duration(duration, input);
  const { count, since } = frame.retries ?? { count: 0, since: frame.startedAt };
  const maxCount = policy.limit?.attempt?.count ?? Infinity;
  if (count < maxCount && (await applies(policy))) {
    const least = await ms(policy.jitter?.from, 0);
    const most = await ms(policy.jitter?.to, 0);
    const delay = await ms(policy.delay, policy.backoff ? 1000 : 0);
    const pause = delay * growth(policy, count) + least + Math.random() * (most - least);
    let retryInMs = Math.round(Math.min(pause, LONGEST_DURATION_MS));
    // Otherwise an error that lasts would have the run retry as fast as the agent can.
    if (retryInMs === 0 && maxCount === Infinity) {
      retryInMs = Math.min(2 ** count, LONGEST_ADDED_PAUSE_MS);
    }
    const lastStart = since + (await ms(policy.limit?.duration, Infinity));
    if (run.now() + retryInMs <= lastStart) return { retryInMs };
  }
  return clause.do ? 'handle' : undefined;
}

/**
 * What `.` is in a condition: the error. Released workflows read the task's input there, so the input
 * stays visible wherever it cannot be mistaken for the error.
 */
function subjectOf(condition: string, error: Problem, input: unknown): unknown {
  const { type, status, title = null, detail = null, instance = null } = error;
  const members = { type, status, title, detail, instance };
  if (isObject(input)) return { ...input, ...members };
  return ERROR_MEMBER.test(condition) ? members : input;
}

export function recover(run: Run, frame: Frame, recovery: Recovery, error: Problem): void {
  run.closeChildren(frame);
  run.agenda.add(frame.id);
  if (recovery === 'handle') {
    frame.isHandling = true;
    frame.wakeAt = undefined;
    frame.values.error = run.values.put(error, JSON.stringify(error));
  } else {
    const { count, since } = frame.retries ?? { count: 0, since: frame.startedAt };
    frame.retries = { count: count + 1, since };
    frame.wakeAt = run.now() + recovery.retryInMs;
  }
}

function policyOf(run: Run, { task }: TaskNode<'try'>): RetryPolicy | undefined {
  const { retry } = task.catch;
  return typeof retry === 'string' ? reusable(run.program.workflow.use?.retries, retry) : retry;
}

function growth({ backoff = {} }: RetryPolicy, retries: number): number {
  if ('exponential' in backoff) return 2 ** Math.min(retries, 64);
  return 'linear' in backoff ? retries + 1 : 1;
}

function matches(filter: Partial<Problem> & { details?: string }, error: Problem): boolean {
  const { type, details, detail = details, ...rest } = filter;
  return (
    (type === undefined || isSameErrorType(type, error.type)) &&
    (detail === undefined || detail === error.detail) &&
    Object.entries(rest).every(([key, value]) => error[key as keyof Problem] === value)
  );
}
