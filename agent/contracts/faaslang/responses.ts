import {
  canonicalName,
  type Definition,
  eachHeader,
  findHeader,
  HotfnError,
  type Reply,
  toJsonValue,
  tryJson,
  VALUE_ERROR_HEADER,
} from '../../../common';
import { defineTask } from '../../offload/tasks';
import { type Incoming, jsonReply } from '../../ingress/incoming';
import { FN_STATUS } from '../../ingress/statuses';

const STATUS = { ParameterError: 400, RuntimeError: 403, FatalError: 500, ValueError: 502 };

/** The two errors that have `details`. */
export function detailedError(
  type: 'ParameterError' | 'ValueError',
  details: Record<string, unknown>,
): HotfnError {
  // The message is for the call's record. The specification fixes the one that clients see.
  const { message } = Object(details.returns) as { message?: unknown };
  const cause = typeof message === 'string' ? message.slice(0, 8192) : '';
  const response = jsonReply(STATUS[type], { error: { type, message: type, details } });
  const code = type === 'ValueError' ? 'bad_response' : 'invalid';
  return new HotfnError(code, `${type}: ${cause}`, { response });
}

/** The function's response, unless the runtime has marked it as the account of a ValueError. */
export function readServiceReply(reply: Reply): Reply | Promise<Reply> {
  const { status, headers, body } = reply;
  const isMarked = status === 502 && findHeader(headers, VALUE_ERROR_HEADER.toLowerCase());
  return isMarked ? throwValueError(body, body.length) : reply;
}

const throwValueError = defineTask(__filename, function throwValueError(body: Buffer): never {
  const returns = tryJson(body) ?? {
    message: 'the value is too deep or too large to show',
    invalid: true,
  };
  throw detailedError('ValueError', { returns });
});

export function send(incoming: Incoming, reply: Reply): void {
  incoming.whole(withServiceHeaders(incoming, reply), reply.body);
}

/** Adds the headers that every response of a service carries. */
export function withServiceHeaders(
  incoming: Incoming,
  { status, headers: own, body }: Reply,
): Reply {
  const headers: string[] = [];
  const names = new Set<string>();
  const add = (name: string, value: string): void => {
    names.add(name);
    headers.push(name, value);
  };
  const addDefault = (name: string, value: string): void => {
    if (!names.has(name)) add(name, value);
  };
  eachHeader(own, (written, value) => {
    const name = canonicalName(written);
    if (name !== 'X-Faaslang') add(name, value);
  });
  add('X-Faaslang', 'true');
  const exposed = `${[...names].join(', ')}, Fn-Call-Id`;
  const requested = incoming.req.headers['access-control-request-headers'];
  addDefault('Access-Control-Allow-Origin', '*');
  addDefault('Access-Control-Allow-Headers', requested ?? '');
  addDefault('Access-Control-Expose-Headers', exposed);
  return { status, headers, body };
}

/** The answer to a background call. */
export function acceptance({ name, bg }: Definition, values: Map<string, unknown>): Reply {
  if (bg.mode === 'params') {
    const wanted = bg.value.split(/\s+/).filter(Boolean);
    const shown = [...values].filter(([key]) => wanted.length === 0 || wanted.includes(key));
    return jsonReply(202, Object.fromEntries(shown.map(([key, one]) => [key, toJsonValue(one)])));
  }
  const text = bg.mode === 'info' ? `Queued ${name || 'the call'} to run in the background` : '';
  const headers = ['Content-Type', 'text/plain; charset=utf-8'];
  return { status: 202, headers, body: Buffer.from(text) };
}

export function errorReply(error: HotfnError): Reply {
  const { code, details } = error;
  if (details.response) return details.response;
  const message = details.failure?.errorMessage ?? error.message;
  const status = code === 'busy' || code === 'queue_full' ? 429 : FN_STATUS[code];
  if (status < 500) return jsonReply(status, { error: { type: 'ClientError', message } });
  const type = details.failure?.errorType === 'RuntimeError' ? 'RuntimeError' : 'FatalError';
  // A 503 is what tells the proxy to try another agent.
  return jsonReply(code === 'draining' ? 503 : STATUS[type], { error: { type, message } });
}
