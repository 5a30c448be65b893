import { isDeepStrictEqual } from 'node:util';
import { MB, messageOf, parseJson } from '../../../common';
import {
  type CloudEvent,
  ExpressionTimeout,
  outline,
  type TaskNode,
  type Workflow,
  WORKFLOW_LIMITS,
} from '../../../common/workflows';
import type { Listener, Message } from '../../store/run-rows';
import { readBody, receiveOutcome } from './call';
import { Fault } from './fault';
import { advance } from './flow';
import { halt, raise, resume } from './halt';
import { listenersOf, offerEvent } from './listen';
import { type Program, Run } from './run';
import { jq } from './scope';
import { type Frame, newState, type RunState } from './state';
import type { TurnInput, TurnOutput, TurnResult } from './turn-types';
import { MissingRows } from './values';

/** After this much a turn ends, and the run queues behind the others for its next. */
const TURN = { ms: 50, bytes: 16 * MB, events: 100 };
const CACHED_PROGRAMS = 200;
const SLOW_FOR_MS = 30_000;

const programs = new Map<string, Program>();

/**
 * Takes a run as far as it can go without waiting. It does no I/O: all that is to follow is in its
 * result, which is stored whole or not at all.
 */
export async function takeTurn(input: TurnInput): Promise<TurnResult> {
  const program = programOf(input.document);
  const isQuickThread = input.expressionMs < WORKFLOW_LIMITS.expressionMs;
  if (isQuickThread && !input.stop && program.slowUntil > Date.now()) return { isSlow: true };
  await jq.load();
  const state = input.state ? (JSON.parse(input.state) as RunState) : newState();
  try {
    return await new Turn(new Run(input, program, state)).take();
  } catch (error) {
    if (error instanceof MissingRows) return { missingRows: error.rows };
    if (!(error instanceof ExpressionTimeout)) throw error;
    program.slowUntil = Date.now() + SLOW_FOR_MS;
    return { isSlow: true };
  }
}

function programOf({ key, json }: TurnInput['document']): Program {
  let program = programs.get(key);
  if (program) return program;
  if (programs.size >= CACHED_PROGRAMS) programs.clear();
  const workflow = JSON.parse(json) as Workflow;
  programs.set(key, (program = { workflow, tasks: outline(workflow), slowUntil: 0 }));
  return program;
}

class Turn {
  readonly #run: Run;
  readonly #endsAt = performance.now() + TURN.ms;
  readonly #byCall = new Map<string, Frame>();

  constructor(run: Run) {
    this.#run = run;
    for (const frame of run.frames.values()) if (frame.call) this.#byCall.set(frame.call.id, frame);
  }

  async take(): Promise<TurnOutput> {
    const run = this.#run;
    const { messages, request, stop } = run.input;
    const listened = this.#listeners();

    let consumed = 0;
    if (request) this.#begin(request);
    if (stop) halt(run, stop.status, Fault.of('runtime', stop.reason));
    else if (run.state.isHalted && !run.ending) resume(run);
    for (const message of messages) {
      if (run.ending || (consumed > 0 && this.#isSpent())) break;
      await this.#receive(message);
      consumed++;
      // An event may be for the `listen` that follows from the message before it.
      if (messages[consumed]?.head.kind === 'event') await this.#work();
    }
    // What came before a deadline counts, however late it is read.
    if (consumed === messages.length) this.#ringTimers();
    await this.#work();

    const listeners = this.#listeners();
    Object.assign(run.state, { frames: [...run.frames.values()], agenda: [...run.agenda] });
    if (run.ending?.status === 'success') run.state.context = undefined;
    return {
      ...run.values.sweep(),
      state: JSON.stringify(run.state),
      consumed,
      steps: [...run.steps.values()],
      calls: [...run.calls.values()],
      cancels: run.cancels,
      events: run.events,
      log: run.log,
      listeners: isDeepStrictEqual(listeners, listened) ? undefined : listeners,
      wakeAt: this.#wakeAt(),
      ending: run.ending,
    };
  }

  #begin({ body, isJson }: NonNullable<TurnInput['request']>): void {
    const run = this.#run;
    try {
      const read = isJson ? (bytes: Buffer): unknown => parseJson(bytes, 'the input') : readBody;
      const raw = run.values.put(body.length === 0 ? {} : read(body));
      run.open(run.program.tasks.get('') as TaskNode, raw, { breadth: run.input.origin.breadth });
    } catch (error) {
      halt(
        run,
        'failed',
        error instanceof Fault ? error : Fault.of('validation', messageOf(error)),
      );
    }
  }

  async #receive({ head, body }: Message): Promise<void> {
    const run = this.#run;
    if (head.kind === 'outcome') {
      const frame = this.#byCall.get(head.call_id);
      if (!frame || !run.frames.has(frame.id) || frame.call?.status === 'ended') return;
      return this.#guard(frame, () => receiveOutcome(run, frame, head, body));
    }
    const event = JSON.parse(body.toString()) as CloudEvent;
    for (const frame of [...run.frames.values()]) {
      const isListening = frame.listening?.isOver === false && run.frames.has(frame.id);
      if (isListening && !run.ending) await this.#guard(frame, () => offerEvent(run, frame, event));
    }
  }

  #ringTimers(): void {
    const now = Date.now();
    for (const frame of this.#run.frames.values()) {
      if (timerOf(frame) <= now) this.#run.agenda.add(frame.id);
    }
  }

  /** Works off the agenda. It always takes one step, so that every turn gets somewhere. */
  async #work(): Promise<void> {
    const run = this.#run;
    for (const id of run.agenda) {
      if (run.ending) return;
      run.agenda.delete(id);
      const frame = run.frames.get(id) as Frame;
      await this.#guard(frame, () => advance(run, frame));
      if (this.#isSpent()) return;
    }
  }

  async #guard(frame: Frame, work: () => Promise<void> | void): Promise<void> {
    try {
      this.#run.allowTime();
      await work();
    } catch (error) {
      if (error instanceof Fault) return raise(this.#run, frame, error);
      if (!(error instanceof RangeError)) throw error;
      return raise(this.#run, frame, Fault.overLimit('a value is too large, or nested too deep'));
    }
  }

  #isSpent(): boolean {
    const { values, events } = this.#run;
    return (
      performance.now() > this.#endsAt ||
      values.madeBytes > TURN.bytes ||
      events.length >= TURN.events
    );
  }

  #listeners(): Listener[] {
    const run = this.#run;
    if (run.state.isHalted) return [];
    return [...run.frames.values()].flatMap((frame) => listenersOf(run, frame));
  }

  #wakeAt(): number | undefined {
    const { ending, agenda, state } = this.#run;
    if (ending) return undefined;
    if (agenda.size > 0) return Date.now();
    const first = state.frames.reduce((least, frame) => Math.min(least, timerOf(frame)), Infinity);
    return first === Infinity ? undefined : first;
  }
}

function timerOf({ wakeAt = Infinity, deadline = Infinity }: Frame): number {
  return Math.min(wakeAt, deadline);
}
