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
import type { Listener, Message } from '../store/run-rows';
import { readBody, receiveOutcome } from './call';
import { Fault } from './fault';
import { advance } from './flow';
import { halt, raise, resume } from './halt';
import { listenersOf, offerEvent } from './listen';
import { measureRows, shareRows } from './rows';
import { type Program, Run } from './run';
import { jq } from './scope';
import { decodeState, encodeState, type Frame } from './state';
import { Timers } from './timers';
import type { TurnInput, TurnOutput, TurnResult } from './turn-types';
import { MissingRows } from './values';
import { waitingOf } from './waits';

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
  const state = decodeState(input.state);
  const { inputRow } = state;
  const rows = [...input.rows];
  if (inputRow && input.request) {
    rows.push({ id: inputRow, json: Buffer.from(JSON.stringify(readInput(input.request))) });
  }
  try {
    return await new Turn(new Run({ ...input, rows }, program, state)).take();
  } catch (error) {
    if (error instanceof MissingRows) {
      const missingRows = error.rows.filter((row) => row !== inputRow);
      return { missingRows, needsRequest: missingRows.length < error.rows.length };
    }
    if (!(error instanceof ExpressionTimeout)) throw error;
    program.slowUntil = Date.now() + SLOW_FOR_MS;
    return { isSlow: true };
  }
}

function readInput({ body, isJson }: NonNullable<TurnInput['request']>): unknown {
  if (body.length === 0) return {};
  return isJson ? parseJson(body, 'the input') : readBody(body);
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
  readonly #timers: Timers;
  /** The frames that were listening when the turn began, and their listeners. */
  readonly #listening: Set<Frame>;
  readonly #listened: Listener[];
  readonly #takenEvents = new Set<string>();

  constructor(run: Run) {
    const { request, stop } = run.input;
    this.#run = run;
    for (const frame of run.frames.values()) if (frame.call) this.#byCall.set(frame.call.id, frame);
    this.#listening = new Set(this.#listeningFrames());
    this.#listened = this.#listeners();
    if (request && !run.input.state) this.#begin(request);
    if (stop) halt(run, stop.status, Fault.of('runtime', stop.reason));
    else if (run.state.isHalted && !run.ending) resume(run);
    this.#timers = new Timers(run);
  }

  async take(): Promise<TurnOutput> {
    const run = this.#run;
    const consumed = await this.#catchUp();
    await this.#work();

    const listeners = this.#listeners();
    const firstTimer = this.#timers.close();
    Object.assign(run.state, { frames: [...run.frames.values()], agenda: [...run.agenda] });
    if (run.ending?.status === 'success') run.state.context = undefined;
    const rowChanges = shareRows(run.state, run.values.sweep());
    const { bytes: rowBytes, isShared } = measureRows(run.state);
    return {
      ...rowChanges,
      rowBytes,
      state: encodeState(run.state, isShared || run.input.keepsEvents === true),
      consumed,
      steps: [...run.steps.values()],
      calls: [...run.calls.values()],
      cancels: run.cancels,
      events: run.events,
      log: run.log,
      listeners: isDeepStrictEqual(listeners, this.#listened) ? undefined : listeners,
      takenEvents: [...this.#takenEvents],
      wantsKeptEvents: this.#wantsKeptEvents(),
      wakeAt: run.ending ? undefined : run.agenda.size > 0 ? run.now() : firstTimer,
      waiting: run.ending || run.agenda.size > 0 ? undefined : waitingOf(run),
      ending: run.ending,
    };
  }

  /** Reads messages and rings timers, in the order in which they happened. Says how many it read. */
  async #catchUp(): Promise<number> {
    const run = this.#run;
    const timers = this.#timers;
    const { messages } = run.input;
    let consumed = 0;
    do {
      const message = messages[consumed];
      if (run.ending) break;
      if (message && (message.sentAt ?? 0) <= timers.next) {
        timers.reach(message.sentAt);
        await this.#receive(message);
        // An event may be for the `listen` that follows from the message before it.
        if (messages[++consumed]?.head.kind === 'event') await this.#work();
      } else if (timers.next === Infinity) break;
      else if (timers.hasTimeLeft && run.agenda.size > 0) await this.#work();
      else if (timers.hasTimeLeft && this.#wantsKeptEvents()) break;
      else await this.#advance(timers.ring());
    } while (!this.#isSpent());
    return consumed;
  }

  #begin(request: NonNullable<TurnInput['request']>): void {
    const run = this.#run;
    try {
      const raw = run.values.put(readInput(request));
      run.values.noteCall(raw, run.input.runId);
      const entry = run.state.values[raw];
      if (entry && 'row' in entry) run.state.inputRow = entry.row;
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
    const { digest = '' } = head;
    if (body.length === 0 || this.#takenEvents.has(digest)) return;
    const event = JSON.parse(body.toString()) as CloudEvent;
    const { keepsEvents } = run.input;
    for (const frame of this.#listeningFrames()) {
      // A task that has just begun gets this event in the next turn, after any that were sent earlier.
      if (keepsEvents && digest && !this.#listening.has(frame)) continue;
      if (run.ending || !run.frames.has(frame.id)) continue;
      await this.#guard(frame, async () => {
        const isTaken = await offerEvent(run, frame, event);
        if (isTaken && keepsEvents && digest) this.#takenEvents.add(digest);
      });
    }
  }

  /** Works off the agenda. It always takes one step, so that every turn gets somewhere. */
  async #work(): Promise<void> {
    const run = this.#run;
    for (const id of run.agenda) {
      if (run.ending) return;
      await this.#advance(run.frames.get(id) as Frame);
      if (this.#isSpent()) return;
    }
  }

  #advance(frame: Frame): Promise<void> {
    const run = this.#run;
    run.agenda.delete(frame.id);
    return this.#guard(frame, () => advance(run, frame));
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

  #listeningFrames(): Frame[] {
    const { state, frames } = this.#run;
    if (state.isHalted) return [];
    return [...frames.values()].filter(({ listening }) => listening?.isOver === false);
  }

  #listeners(): Listener[] {
    return this.#listeningFrames().flatMap((frame) => listenersOf(this.#run, frame));
  }

  #wantsKeptEvents(): boolean {
    if (!this.#run.input.keepsEvents) return false;
    return this.#listeningFrames().some((frame) => !this.#listening.has(frame));
  }
}
