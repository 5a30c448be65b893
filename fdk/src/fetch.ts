import type { Emit } from './emit';
import type { Invoke } from './invoke';

/** The third argument of a handler with `integration: fetch`. Hono has it as `c.executionCtx`. */
export interface FetchContext {
  readonly callId: string;
  /** When the agent stops waiting for the call. */
  readonly deadline: Date;
  /** With `service_account`, a token that can call the app's private functions. */
  readonly token: string | undefined;
  /** With `service_account`, calls another function of the app. */
  readonly invoke: Invoke;
  /** With `service_account`, sends an event to the app. */
  readonly emit: Emit;
  /** Lets a task go on after the response. Its output and its failure are logged with the call. */
  waitUntil(task: Promise<unknown>): void;
  /** Does nothing, and is here for code that was written for Cloudflare Workers, as is `props`. */
  passThroughOnException(): void;
  readonly props: Record<string, unknown>;
}

export type FetchHandler = (
  request: Request,
  env: Readonly<Record<string, string | undefined>>,
  context: FetchContext,
) => Response | Promise<Response>;
