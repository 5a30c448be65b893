import type { Queue } from '../calls/queue/queue';
import type { Runner } from '../calls/runner';
import type { Target } from '../model/entities';
import type { HotfnError } from '../model/errors';
import type { Incoming } from './incoming';

export interface Services {
  runner: Runner;
  queue: Queue;
}

/** How one specification turns a request into a call, and its outcome into a response. */
export interface Ingress {
  /** The router has found the target and checked the caller's token. What this throws goes to `fail`. */
  handle(incoming: Incoming, target: Target, services: Services): Promise<void>;
  /** Answers with the specification's status and body for an error. Nothing has been sent yet. */
  fail(incoming: Incoming, error: HotfnError): void;
}
