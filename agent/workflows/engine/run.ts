import { type Redactor, redactor } from '../../../common';
import {
  type Problem,
  type TaskNode,
  type Workflow,
  WORKFLOW_LIMITS,
} from '../../../common/workflows';
import type { StepRow, StepStatus } from '../store/run-rows';
import { Fault } from './fault';
import type { Frame, RunState, StepDetails, ValueId } from './state';
import { TimeBudget } from './time-budget';
import type { EncodedEvent, Ending, StepCall, TurnInput } from './turn-types';
import { Values } from './values';
import { itemsOf, waitOf } from './waits';

const DETAIL_LENGTH = 1000;
const LOG_LINES_PER_TURN = 20;

export interface Program {
  workflow: Workflow;
  tasks: Map<string, TaskNode>;
  /** Until then its turns are left to the thread for slow ones, since one has just been slow. */
  slowUntil: number;
}

/** A run during one turn: its tree of frames, and what the turn has done so far. */
export class Run {
  readonly input: TurnInput;
  readonly program: Program;
  readonly state: RunState;
  readonly values: Values;
  readonly redact: Redactor;
  readonly frames = new Map<number, Frame>();
  readonly agenda: Set<number>;
  /** The calls to send, by id. */
  readonly calls = new Map<string, StepCall>();
  readonly cancels: string[] = [];
  readonly events: EncodedEvent[] = [];
  readonly log: string[] = [];
  readonly steps = new Map<number, StepRow>();
  ending: Ending | undefined;
  /** The time of the last timer that has rung in this turn. A later deadline has not passed for the run. */
  rungUntil = -Infinity;
  /** What the expressions of the task in hand may still take. */
  budget = TimeBudget.ofClock(0);
  readonly #children = new Map<number | undefined, Set<Frame>>();

  constructor(input: TurnInput, program: Program, state: RunState) {
    this.input = input;
    this.program = program;
    this.state = state;
    this.redact = redactor(input.hidden);
    this.values = new Values(state, input.rows, this.redact);
    this.agenda = new Set(state.agenda);
    for (const frame of state.frames) this.#link(frame);
  }

  /** The time by the agent's clock. */
  now(): number {
    return Date.now() + (this.input.clockSkewMs ?? 0);
  }

  nodeOf({ task }: Frame): TaskNode {
    return this.program.tasks.get(task) as TaskNode;
  }

  parentOf({ parent }: Frame): Frame | undefined {
    return parent === undefined ? undefined : this.frames.get(parent);
  }

  /** The frame, and then those around it. */
  pathOf(frame: Frame): Frame[] {
    const path: Frame[] = [];
    for (let at: Frame | undefined = frame; at; at = this.parentOf(at)) path.push(at);
    return path;
  }

  childCount({ id }: Frame): number {
    return this.#children.get(id)?.size ?? 0;
  }

  /** Starts the task's clock for expressions. */
  allowTime(): void {
    const { expressionMs } = this.input;
    this.budget = this.isOnQuickThread
      ? TimeBudget.ofClock(expressionMs)
      : TimeBudget.ofProcessor(expressionMs);
  }

  /** There, a task that runs out of time is not failed, but begun again on the slow thread. */
  get isOnQuickThread(): boolean {
    return this.input.expressionMs < WORKFLOW_LIMITS.expressionMs;
  }

  /** Makes a frame for a task, and puts it on the agenda. */
  open(node: TaskNode, raw: ValueId, place: Pick<Frame, 'parent' | 'index' | 'breadth'>): void {
    const { state } = this;
    const { steps, openSteps } = WORKFLOW_LIMITS;
    if (this.frames.size > openSteps) {
      throw Fault.overLimit(`the run has more than the limit of ${openSteps} steps under way`);
    }
    if (state.steps > steps) {
      throw Fault.overLimit(`the run has taken the limit of ${steps} steps; is this a cycle?`);
    }
    const frame: Frame = {
      id: state.steps++,
      parent: place.parent,
      index: place.index,
      breadth: place.breadth,
      task: node.pointer,
      nth: (state.reached[node.pointer] = (state.reached[node.pointer] ?? 0) + 1),
      startedAt: this.now(),
      attempts: 1,
      values: { raw },
    };
    this.#link(frame);
    this.agenda.add(frame.id);
  }

  /** Ends a frame, and cancels whatever is still going on inside it. */
  close(frame: Frame, status: StepStatus, end: { output?: ValueId; error?: Problem } = {}): void {
    this.closeChildren(frame);
    this.cancelCall(frame);
    this.note(frame, status, end);
    this.frames.delete(frame.id);
    this.agenda.delete(frame.id);
    this.#children.delete(frame.id);
    this.#children.get(frame.parent)?.delete(frame);
  }

  closeChildren({ id }: Frame): void {
    for (const child of this.#children.get(id) ?? []) this.close(child, 'cancelled');
  }

  cancelCall({ call }: Frame): void {
    if (!call || call.status === 'ended') return;
    if (this.calls.delete(call.id)) call.status = 'ended';
    else this.cancels.push(call.id);
  }

  /** Writes down how a step stands. The workflow's own frame has the run's record instead. */
  note(frame: Frame, status: StepStatus, end: { output?: ValueId; error?: Problem } = {}): void {
    const { id, parent, task, nth, values, call } = frame;
    if (parent === undefined) return;
    const isOpen = status === 'running';
    const details: StepDetails = {
      items: itemsOf(this, frame),
      index: frame.index,
      attempts: frame.attempts,
      started_at: frame.startedAt,
      completed_at: isOpen ? undefined : this.now(),
      wake_at: isOpen && this.childCount(frame) === 0 ? frame.wakeAt : undefined,
      // A `listen` that has timed out still says which events never came.
      wait: isOpen || frame.listening ? waitOf(this, frame) : undefined,
      call_id: call?.kind === 'http' ? undefined : call?.id,
      input: this.values.preview(values.sent ?? values.input ?? values.raw),
      output: end.output === undefined ? undefined : this.values.preview(end.output),
      error: end.error && this.shown(end.error),
    };
    this.steps.set(id, { seq: id, parent, task, nth, status, doc: JSON.stringify(details) });
  }

  /** One line that says where a problem came from, and what it is. */
  describe(problem: Problem): string {
    const { title, detail, type, instance } = this.shown(problem);
    return [instance, detail ?? title ?? type].filter(Boolean).join(': ');
  }

  logCaught(problem: Problem): void {
    if (this.log.length < LOG_LINES_PER_TURN) this.log.push(`caught ${this.describe(problem)}`);
  }

  /** A problem without secrets, and of a bounded size. */
  shown({ type, status, title, detail, instance }: Problem): Problem {
    const hide = (text: string): string => this.redact(text).slice(0, DETAIL_LENGTH);
    return {
      type: hide(type),
      status,
      title: title && hide(title),
      detail: detail && hide(detail),
      instance: instance && hide(instance),
    };
  }

  #link(frame: Frame): void {
    this.frames.set(frame.id, frame);
    const siblings = this.#children.get(frame.parent) ?? new Set();
    this.#children.set(frame.parent, siblings.add(frame));
  }
}
