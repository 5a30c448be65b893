import type { CallRecord } from '../../../common';
import type { Sealable } from '../../database/heads';

// What the store keeps of a workflow's run, as the rest of the agent sees it.

/** The agent that gives a run something to do sees to it at once. Others wait this long for that. */
export const HEAD_START_MS = 2000;
/** A run that wakes this soon has a timer on the agent that took its turn. The poll finds the others. */
export const TIMER_MS = 2000;

/** A `halted` run has failed or been cancelled, and can go on. An `ended` one cannot. */
export type RunStatus = 'running' | 'cancelling' | 'halted' | 'ended';

export interface RunRef {
  id: string;
  fn_id: string;
}

export type { RunOrigin } from '../../queue/store/types';

/** How a step's call ended. The message's body is its reply. */
export interface CallOutcome extends Pick<
  CallRecord,
  'status' | 'status_code' | 'retry_count' | 'error' | 'error_code' | 'workflow'
> {
  kind: 'outcome';
  call_id: string;
  /** Of a workflow's fault: the detail that its body leaves out. */
  detail?: string;
  /** The reply is left out for its size. */
  isTooLarge?: boolean;
}

export interface Message extends Sealable {
  /** An event's `digest` stands for its source and id. */
  head: CallOutcome | { kind: 'event'; digest?: string };
  /** It is empty for an event that the run has taken already. */
  body: Buffer;
  sentAt?: number;
}

/** A `selector` says what to read from an event, and the `key` is a hash of what that must give. */
export interface Listener {
  selector: string;
  key: string;
}

/** The listeners that an event goes to: those with one key, or all that have the selector. */
export interface Audience {
  selector: string;
  key?: string;
}

export interface KeptEvent {
  id: string;
  app_id: string;
  digest: string;
  sent_at: number;
  size: number;
  head: string;
}

export const STEP_STATUSES = ['running', 'failed', 'cancelled', 'success', 'skipped'] as const;
export type StepStatus = (typeof STEP_STATUSES)[number];

export interface StepRow {
  seq: number;
  /** The `seq` of the step around it, or 0. */
  parent: number;
  task: string;
  /** How many times the run has reached this task, this time included. */
  nth: number;
  status: StepStatus;
  doc: string;
}

export interface ValueRow {
  id: string;
  json: Buffer;
}
