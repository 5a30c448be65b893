import type { Wait } from '../../../common';
import type { Problem } from '../../../common/workflows';

// What a run keeps between turns. It is stored as JSON, so a field may be added only if it is optional.

/** A key of `RunState.values`. */
export type ValueId = number;

/** A small value is kept with the state, and a larger one in a row of its own. */
export type ValueEntry =
  | { json: string }
  | { row: string; bytes: number; preview: string; digest?: string; callId?: string };

/** One run of a task that has begun and not ended. The first frame is the workflow's own. */
export interface Frame {
  id: number;
  parent?: number;
  /** The task's JSON Pointer. */
  task: string;
  /** How many times the run has reached this task, this time included. */
  nth: number;
  /** Which of its parent's items, branches or attempts it belongs to, from 0. */
  index?: number;
  /** How many frames like it may be open at once, in this run and those that called it. */
  breadth: number;
  startedAt: number;
  attempts: number;
  values: {
    raw: ValueId;
    /** After `input.from`. It is set once the task has begun. */
    input?: ValueId;
    /** The body of its call. */
    sent?: ValueId;
    items?: ValueId;
    /** The output of a loop's last iteration. */
    carried?: ValueId;
    /** What a `try` has caught. */
    error?: ValueId;
    /** Before `output.as`. It is set once the task's own work is done. */
    result?: ValueId;
  };
  timeoutMs?: number;
  deadline?: number;
  /** The end of a wait, of the pause before a retry, or of the time for an attempt. */
  wakeAt?: number;
  /** The index of the next iteration, branch or attempt. */
  next?: number;
  /** The flow directive that a `switch` chose. */
  then?: string;
  outputs?: Outputs;
  call?: FrameCall;
  retries?: { count: number; since: number };
  /** A `try` is running its `catch.do`. */
  isHandling?: boolean;
  listening?: Listening;
}

/** The outputs of iterations or branches, in the order in which they came. */
export interface Outputs {
  recent: [index: number, value: ValueId][];
  /** Earlier ones, as lists of such pairs, so that a long map does not make the state grow. */
  chunks: ValueId[];
  bytes: number;
}

export interface FrameCall {
  id: string;
  kind: 'function' | 'workflow' | 'http';
  /** `interrupted`: the run stopped while it was out, so unless it succeeds it is sent again. */
  status: 'sent' | 'interrupted' | 'ended';
}

export interface Listening {
  /** The task's own filters, and then those of its `until`. */
  filters: { expected: Record<string, string>; isMet: boolean }[];
  /** The first value seen for each correlation that has no `expect`. */
  learnt: [name: string, value: string][];
  events: ValueId[];
  isOver: boolean;
}

export interface RunState {
  frames: Frame[];
  /** The frames that have something to do, in order. */
  agenda: number[];
  values: Record<ValueId, ValueEntry>;
  lastValue: ValueId;
  /** The row of a large input. It is not stored, but made again from the request. */
  inputRow?: string;
  /** The size of all the values that it has made. */
  bytes: number;
  steps: number;
  reached: Record<string, number>;
  context?: ValueId;
  /** It has faulted or been cancelled. Its frames are kept, so that it can go on from there. */
  isHalted?: boolean;
  /** While it has timers that are overdue: how far it is behind the clock. */
  lagMs?: number;
}

/** What is kept of a step for people to read. */
export interface StepDetails {
  /** Its item in each loop around it. The store finds an item's steps by this being the first member. */
  items?: number[];
  index?: number;
  attempts: number;
  started_at: number;
  completed_at?: number;
  wake_at?: number;
  wait?: Wait;
  call_id?: string;
  input?: Preview;
  output?: Preview;
  error?: Problem;
}

/** A value's JSON without secrets. With `bytes`, it is only the start of that. */
export interface Preview {
  json: string;
  bytes?: number;
  /** The call whose record has the whole value, as its input or its output. */
  call_id?: string;
}

/**
 * Precedes a state that 0.2.0 would misread. During a rolling update, an agent of that release then
 * cannot parse it, and leaves the run for a newer one.
 */
const NEWER_MARK = 'v2 ';

export function encodeState(state: RunState, needsNewerAgent: boolean): string {
  return (needsNewerAgent ? NEWER_MARK : '') + JSON.stringify(state);
}

/** Without a text, it gives the state of a run that has yet to begin. */
export function decodeState(text: string | undefined): RunState {
  if (text)
    return JSON.parse(text.slice(text.startsWith(NEWER_MARK) ? NEWER_MARK.length : 0)) as RunState;
  return { frames: [], agenda: [], values: {}, lastValue: 0, bytes: 0, steps: 0, reached: {} };
}

export function valuesOf({ values, outputs, listening }: Frame): (ValueId | undefined)[] {
  return [
    ...Object.values(values),
    ...(outputs ? [...outputs.recent.map(([, value]) => value), ...outputs.chunks] : []),
    ...(listening?.events ?? []),
  ];
}
