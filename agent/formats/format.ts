import {
  type CallRequest,
  type Config,
  type Dispatch,
  HotfnError,
  type ReplySink,
} from '../../common';
import type { Sandbox, SandboxSpec } from '../drivers/driver';

/** How a call crosses into a sandbox, and its reply back. */
export interface Format {
  readonly io: SandboxSpec['io'];
  /**
   * Whether a container serves one call and exits, or stays hot and serves them one after another,
   * or as many at once as its function's `concurrency` allows. A worker's takes none.
   */
  readonly callsPerContainer: 'none' | 'one' | 'sequential' | 'concurrent';
  /** Its stdout carries replies. Otherwise that goes to the log, as stderr does. */
  readonly repliesOnStdout?: boolean;
  /** The request's body must be a Buffer. */
  readonly buffered?: boolean;
  /** Refuses a request that this format cannot carry, before it costs a container. */
  check?(request: CallRequest): void;
  /** With one call a container: the variables that tell the container of its call. */
  environment?(call: Dispatch): Config;
  /** Resolves when the sandbox can take a call. `isOver` says when to stop waiting for that. */
  open(sandbox: Sandbox, events: ChannelEvents, isOver: () => boolean): Promise<Channel>;
  /** With concurrent calls: a further channel to a sandbox that is open. */
  addChannel?(sandbox: Sandbox): Channel;
}

export interface ChannelEvents {
  /** The channel can carry no further call, though none has failed. */
  onUnusable(reason: string, output?: string): void;
}

/** Takes the place of a promise on the path of a call. It may be told before `send` has returned. */
export interface Outcome {
  settle(error?: Error): void;
}

/** Gives a promise of an outcome, for code that is not on that path. */
export function awaitOutcome(start: (outcome: Outcome) => void): Promise<void> {
  return new Promise((resolve, reject) =>
    start({ settle: (error) => (error ? reject(error) : resolve()) }),
  );
}

/** Carries one call at a time. */
export interface Channel {
  /**
   * Sends a call, and tells `outcome` once of its end. After an error that is not `isAnswered` the
   * channel is out of step.
   */
  send(call: Dispatch, sink: ReplySink, outcome: Outcome): void;
  /** How long to wait after a reply before it is safe to send the next call. */
  readonly cooldownMs: number;
  /** Whether its call has become a WebSocket, which has no deadline. */
  readonly isUpgraded?: boolean;
  /** Closes its WebSocket with the code 1001, if it has one that has been silent this long. */
  goAway?(silentMs: number): void;
  /** Whether its call is held up by the client, and not by the function. */
  readonly waitsForClient?: boolean;
  /** Ends the call in flight with `error`, and releases everything. */
  close(error: Error): void;
}

/** Whether the function itself ended the call, in good order: by failing, or by giving it up as asked. */
export function isAnswered(error: unknown): error is HotfnError {
  return (
    error instanceof HotfnError &&
    (error.code === 'function_error' || error.details.acknowledged === true)
  );
}

/** The sandbox's end of the channel closed. Its exit says why. */
export class ChannelClosed extends Error {
  override name = 'ChannelClosed';
  readonly unsent: boolean;

  /** `unsent`: the function cannot have seen the call. */
  constructor(unsent = false) {
    super('the function closed the connection before it had answered');
    this.unsent = unsent;
  }
}
