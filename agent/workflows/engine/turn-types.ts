import type { Waiting } from '../../../common';
import type { Sealable } from '../../database/heads';
import type { Listener, Message, RunOrigin, StepRow, ValueRow } from '../store/run-rows';
import type { FrameCall } from './state';

// What crosses to the thread that takes a turn, and back.

export interface TurnInput {
  runId: string;
  startedAt: number;
  origin: RunOrigin;
  /** The document as JSON, and a key that stands for it. */
  document: { key: string; json: string };
  /** Absent on the first turn. */
  state?: string;
  /** For the first turn, and for one that has asked for it. */
  request?: Sealable & { isJson: boolean };
  messages: Message[];
  /** No timer after this time may ring, since it may have earlier messages. By default, now. */
  readUntil?: number;
  /** The workflow has `keep_events`. */
  keepsEvents?: boolean;
  /** The large values that an earlier try at this turn asked for. */
  rows: ValueRow[];
  /** The secrets that the workflow may read. */
  secrets: Record<string, string>;
  /** All of the app's, which are hidden in what is shown. */
  hidden: string[];
  /** Those of the functions that it calls which exist. */
  callees: { name: string; isWorkflow: boolean; isFull: boolean }[];
  /** Its own queue, which its HTTP calls go through, has no room. */
  isQueueFull: boolean;
  /** The sources of the event triggers whose function has a full queue. */
  fullTriggers: string[];
  /** How far the agent's clock is ahead of the machine's. */
  clockSkewMs?: number;
  /** How long one task's expressions may take on this thread. */
  expressionMs: number;
  /** Ends the run for a reason from outside it, with nothing evaluated. */
  stop?: { status: 'cancelled' | 'failed'; reason: string };
}

export interface StepCall extends Pick<FrameCall, 'id' | 'kind'> {
  /** The function's name, or the method and URL of an HTTP call. */
  name: string;
  body: Buffer;
  breadth: number;
  /** The id has been used before, by the attempt that this one repeats. */
  isRepeat: boolean;
}

export interface EncodedEvent {
  id: string;
  source: string;
  type: string;
  /** The whole CloudEvent, as JSON. */
  body: Buffer;
}

export interface Ending {
  status: 'success' | 'failed' | 'cancelled';
  statusCode: number;
  /** The output, or the problem as a caller may see it. */
  body: Buffer;
  /** For operators: it may hold what a function threw. */
  error?: string;
  /** The problem's whole `detail`, for a workflow that called this one. */
  detail?: string;
  isResumable: boolean;
}

export interface TurnOutput {
  state: string;
  /** Present if its state and values are encrypted, with all that must be hidden in what it has made. */
  sealed?: { hidden: string[] };
  /** The size of all its rows. */
  rowBytes: number;
  /** How many of the messages, from the first, it has dealt with. */
  consumed: number;
  steps: StepRow[];
  addedRows: ValueRow[];
  droppedRows: string[];
  calls: StepCall[];
  cancels: string[];
  events: EncodedEvent[];
  /** Lines for the run's log. */
  log: string[];
  /** All that it listens for, if that has changed. */
  listeners?: Listener[];
  /** With `keep_events`: the digests of the events that it took. */
  takenEvents: string[];
  /** With `keep_events`: a task has begun to listen, and needs the events that were sent before. */
  wantsKeptEvents: boolean;
  /** When it next has something to do, unless a message comes first. */
  wakeAt?: number;
  /** What it waits for, if none of its steps is at work. */
  waiting?: Waiting;
  ending?: Ending;
}

/** A turn changes nothing by itself, so one that lacks rows or time is taken again with them. */
export type TurnResult =
  TurnOutput | { missingRows: string[]; needsRequest: boolean } | { isSlow: true };
