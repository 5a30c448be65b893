import { type AgentResponse, postToAgent } from './agent-socket';
import { encodeReply } from './bodies';
import { findHeader, type HeaderList, isValidHeader, toHeaderValue } from './wire/headers';

export interface InvokeOptions {
  /** Queues the call, and gives its id instead of its result. */
  async?: boolean;
  /** Seconds before a queued call is due. */
  delay?: number;
  /** A second queued call with the same key is not made, and gives the id of the first. */
  idempotencyKey?: string;
}

/**
 * Calls another function of the app, and needs `service_account: true`. Text and bytes are sent as
 * they are, and any other payload as JSON. A failure is thrown as an `InvokeError`.
 */
export interface Invoke {
  (name: string, payload: unknown, options: InvokeOptions & { async: true }): Promise<string>;
  <Result = unknown>(name: string, payload?: unknown, options?: InvokeOptions): Promise<Result>;
}

/** A call that failed, or that was answered with a status of 400 or more. */
export interface InvokeError extends Error {
  name: 'InvokeError';
  status: number;
  /** The platform's error code, such as `timeout`. Absent when the function chose the status. */
  code: string | undefined;
  callId: string | undefined;
  /** The name and the message of what the function threw. */
  errorType: string | undefined;
  errorMessage: string | undefined;
  /** The response, parsed as a result would be. */
  body: unknown;
}

const QUOTED_LENGTH = 200;

/** The `invoke` of the call that has this token. */
export function invokeAs(token: string | undefined): Invoke {
  return (async (name: string, payload?: unknown, options: InvokeOptions = {}) => {
    if (!process.env.FN_AGENT_SOCKET || token === undefined) {
      throw new Error('to call another function, write `service_account: true` in func.yml');
    }
    if (typeof name !== 'string' || name === '') {
      throw new TypeError("invoke() takes a function's name first");
    }
    const { headers, body } = encodeReply(payload, 200, queueHeaders(options));
    if (typeof body !== 'string' && !Buffer.isBuffer(body)) {
      throw new TypeError('invoke() takes JSON, text or bytes, and not a stream');
    }
    const path = `/invoke/${encodeURIComponent(name)}`;
    const response = await postToAgent(path, token, headers, body).catch((cause: Error) => {
      throw new Error(`calling ${name} failed: ${cause.message}`, { cause });
    });
    const result = parseBody(response);
    if (response.status >= 400) throw failureOf(name, response, result);
    return options.async ? (result as { call_id: string }).call_id : result;
  }) as Invoke;
}

function queueHeaders({ async, delay, idempotencyKey }: InvokeOptions): HeaderList {
  if (!async) {
    if (delay === undefined && idempotencyKey === undefined) return [];
    throw new TypeError('delay and idempotencyKey are for queued calls: add `async: true`');
  }
  const headers = ['Fn-Invoke-Type', 'detached'];
  if (delay !== undefined) {
    if (!Number.isFinite(delay) || delay < 0) {
      throw new RangeError(`delay must be a number of seconds, not ${delay}`);
    }
    headers.push('Fn-Delay', String(delay));
  }
  if (idempotencyKey !== undefined) {
    const key = toHeaderValue(String(idempotencyKey));
    if (!isValidHeader('Idempotency-Key', key)) {
      throw new TypeError('idempotencyKey has a character that HTTP forbids');
    }
    headers.push('Idempotency-Key', key);
  }
  return headers;
}

function parseBody({ headers, body }: AgentResponse): unknown {
  const type = findHeader(headers, 'content-type') ?? '';
  if (/^text\//i.test(type)) return body.toString();
  if (!/^[^;]*[/+]json\s*(;|$)/i.test(type)) return type || body.length > 0 ? body : undefined;
  try {
    return JSON.parse(body.toString());
  } catch {
    return body.toString();
  }
}

function failureOf(name: string, response: AgentResponse, body: unknown): InvokeError {
  const { status, headers } = response;
  const code = findHeader(headers, 'fn-error-code');
  const { message, call_id, errorType, errorMessage } = Object(code && body) as Partial<
    Record<string, string>
  >;
  const cause =
    errorMessage === undefined
      ? (message ?? response.body.toString('utf8', 0, QUOTED_LENGTH))
      : `${errorType ?? 'Error'}: ${errorMessage}`;
  const error = new Error(`calling ${name} failed with status ${status}${cause && `: ${cause}`}`);
  const callId = call_id ?? findHeader(headers, 'fn-call-id');
  const fields = { status, code, callId, errorType, errorMessage, body };
  return Object.assign(error, { name: 'InvokeError' as const }, fields);
}
