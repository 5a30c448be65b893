import type { Fn, HotfnError, Integration, Target, TriggerType } from '../../common';
import type { View } from '../catalog/view';
import type { Queue } from '../queue/queue';
import type { Runner } from '../calls/runner';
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

export interface Route {
  /** How it reaches a function: by a trigger's host or its path, without a trigger, or from another function. */
  kind: 'domain' | 'trigger' | 'direct' | 'nested';
  /**
   * Matches the path. Its groups go to `locate`, still escaped. The route of domains has none, and
   * is given the `host` and the path.
   */
  pattern?: RegExp;
  /** Finds the function, and notes on `incoming` what the rest of the URL says. */
  locate(view: View, incoming: Incoming, first: string, rest: string): Fn;
  /** What its calls are recorded as. */
  trigger: TriggerType;
  ingress: Ingress;
  /** Other ingresses, for functions that want HTTP shown to them in their own way. */
  integrations?: Partial<Record<Integration, Ingress>>;
}
