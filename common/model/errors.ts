import type { Failure } from '../../fdk/src/wire';

/** Stable: clients and stored records hold these. Only an ingress turns one into a status. */
export type ErrorCode =
  // The request's fault.
  | 'invalid'
  | 'unauthorized'
  | 'forbidden'
  | 'not_found'
  | 'method_not_allowed'
  | 'conflict'
  | 'too_large'
  | 'rate_limited'
  | 'cancelled'
  // The platform's: the same request may succeed later.
  | 'busy'
  | 'queue_full'
  | 'draining'
  | 'unavailable'
  | 'internal'
  | 'agent_lost'
  // The function's.
  | 'image_unavailable'
  | 'pull_timeout'
  | 'start_failed'
  | 'start_timeout'
  | 'timeout'
  | 'out_of_memory'
  | 'crashed'
  | 'function_error'
  | 'bad_response'
  | 'chain_too_deep';

export interface ErrorDetails {
  exitCode?: number;
  /** An operator or the engine, more likely than the function, ended its container. */
  interrupted?: boolean;
  /** The function's last lines of output. For operators only: never sent to a caller. */
  log?: string[];
  /** What the function threw, where it said so in the form that our FDK and runtimes use. */
  failure?: Failure;
  /** No byte of the call reached the function, so another container may take it. */
  unsent?: boolean;
  /** The function ran to its end, and the agent could not keep its reply. */
  replyLost?: boolean;
  /** This agent cannot start the function, and one with the right key, size or image could. */
  agentSpecific?: boolean;
  /** The call is another agent's to run, so this one keeps no record of it. */
  elsewhere?: boolean;
  /** The target that the call waited for has given its volume to a newer one, which may take the call. */
  superseded?: boolean;
  /** This agent has no way to make the runtime that the call needs. Waiting may never mend that. */
  noRuntime?: boolean;
  /** Its container died with other calls in it, so any of them may be the cause. */
  shared?: boolean;
  /** The function ended the call as it was asked to, so its container can take another. */
  acknowledged?: boolean;
  /** The response, where its contract wants more in it than a message. */
  response?: { status: number; headers: string[]; body: Buffer };
  cause?: unknown;
}

export class HotfnError extends Error {
  override name = 'HotfnError';
  readonly code: ErrorCode;
  readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message);
    this.code = code;
    this.details = details;
  }

  /** Anything unexpected becomes `internal`, whose cause is logged and not shown. */
  static from(thrown: unknown): HotfnError {
    if (thrown instanceof HotfnError) return thrown;
    return new HotfnError('internal', 'internal error; see the agent’s log', { cause: thrown });
  }

  /** Whether the platform, and not the call or its function, is at fault. */
  get transient(): boolean {
    return ['busy', 'queue_full', 'draining', 'unavailable'].includes(this.code);
  }
}

export function messageOf(thrown: unknown): string {
  const { message, code } = Object(thrown) as { message?: string; code?: string };
  return message || code || String(thrown);
}

export function found<T>(value: T | undefined, what: string): T {
  if (value === undefined) throw new HotfnError('not_found', `${what} not found`);
  return value;
}
