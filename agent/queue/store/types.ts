import type { CallRecord, HeaderList, Reply, Revision } from '../../../common';
import type { Payloads } from '../../calls/store/records';
import type { KeyedCall } from './idempotency-keys';

export const FIRST_FENCE = 1;

export interface QueuedCall {
  record: CallRecord;
  input: NonNullable<Payloads['input']>;
}

export interface NewCall
  extends QueuedCall, Omit<KeyedCall, 'input'>, Pick<Payloads, 'redacted_input'> {
  /** Its place in the queue; by default, the time of its creation. */
  dueAt?: number;
  /** Set if it is claimed as it is stored. */
  lease?: { holder: string; until: number };
  /** The finished call that it runs again, which is marked as retried. */
  retries?: CallRecord;
  /** The call is dropped if this tick of its schedule, or a later one, was ever enqueued. */
  tick?: {
    trigger_id: string;
    time: number;
    /** It is also dropped while the call of the last tick is unfinished. The store then sets `wasSkipped`. */
    waitsForLast?: boolean;
    wasSkipped?: boolean;
  };
}

export interface ClaimedCall extends QueuedCall {
  fence: number;
}

/** What the calls and events of a run inherit from the request that began it. */
export interface RunOrigin {
  depth: number;
  breadth: number;
  traceHeaders: HeaderList;
  /** What the request counted in the queue. A run that 0.2.0 began has none. */
  size?: number;
}

/** What became of a call. */
export interface Progress {
  record: CallRecord;
  /** When to try again; with a `pending` record. */
  retryAt?: number;
  /** The reply as it may be shown. */
  output?: Reply;
  /** For the run that waits for it: the reply as the function gave it, secrets and all. */
  reply?: Buffer;
  /** What is stored in place of `reply`, if that holds a secret. */
  sealedReply?: Buffer;
  /** For the run that waits for it: the detail of a fault, which its body leaves out. */
  detail?: string;
  /** The next call of its chain. */
  next?: NewCall;
  /** It leaves the queue unfinished, as a run that its kind of function keeps. */
  start?: { revision: Revision; origin: RunOrigin };
  /** Its function has been deleted, so it can never run again. */
  isOrphan?: boolean;
}

export type Report = Progress & Pick<ClaimedCall, 'fence'>;

/** What a call counts towards the queue's limits. */
export function queuedSize({ url, headers, body }: Omit<QueuedCall['input'], 'depth'>): number {
  return headers.reduce((size, text) => size + text.length, url.length + body.length);
}

export interface Backlog {
  fn_id: string;
  calls: number;
  bytes: number;
  largest: number;
  due_at: number;
}
