import type { Emit } from './emit';
import type { Invoke } from './invoke';

/** The first argument of a handler that is called through `/f/` or has `integration: event`. */
export interface HttpEvent {
  httpMethod: string;
  /** The last value of each header, by canonical name. */
  headers: Record<string, string>;
  /** The path below the function, or below the app for a trigger. */
  path: string;
  multiValueHeaders: Record<string, string[]>;
  /** The last value of each query parameter. */
  queryStringParameters: Record<string, string>;
  multiValueQueryStringParameters: Record<string, string[]>;
  requestContext: {
    identity: { sourceIp: string; userAgent: string };
    httpMethod: string;
    requestId: string;
    /** In Common Log Format: `26/Dec/2019:14:22:07 +0000`. */
    requestTime: string;
    /** In seconds. */
    requestTimeEpoch: number;
  };
  /** Present when the trigger's source has parameters or a wildcard. */
  pathParams?: Record<string, string>;
  body: string;
  isBase64Encoded: boolean;
}

/** The second argument of a `handler`. */
export interface EventContext {
  requestId: string;
  /** The function's id. */
  functionName: string;
  /** The revision's id. */
  functionVersion: string;
  memoryLimitInMB: string;
  /** Present only with `service_account`. */
  token?: string;
  /** The W3C trace context to continue from, if the call is part of a trace. */
  traceparent?: string;
  /** With `service_account`, calls another function of the app. */
  readonly invoke: Invoke;
  /** With `service_account`, sends an event to the app. */
  readonly emit: Emit;
  /** The request's body, byte for byte, as a signature is checked against. */
  readonly rawBody: Buffer;
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
  getRemainingTimeInMillis(): number;
  /** The request's body: parsed where it is JSON, and text or bytes otherwise. */
  getPayload(): unknown;
}

export interface HttpResponse {
  /** 200 when left out. */
  statusCode?: number;
  headers?: Record<string, string>;
  /** Wins over `headers` for a name that is in both. */
  multiValueHeaders?: Record<string, string[]>;
  body?: string;
  isBase64Encoded?: boolean;
}

export type HttpEventHandler = (
  event: HttpEvent,
  context: EventContext,
) => HttpResponse | Promise<HttpResponse>;
