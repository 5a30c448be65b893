import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import {
  canonicalName,
  eachHeader,
  fromHeaderValue,
  type HeaderList,
  type HttpEvent,
} from '../../../common';
import { defineTask } from '../../offload/tasks';

export interface EventRequest {
  id: string;
  method: string;
  path: string;
  /** Without its `?`. */
  query: string;
  headers: HeaderList;
  /** The trigger's path parameters, as a query string. */
  params: string | undefined;
  address: string;
  port: number;
  body: Buffer;
}

const WITHHELD = new Set([
  'Authorization',
  'Connection',
  'Content-Md5',
  'Cookie',
  'Expect',
  'Max-Forwards',
  'Proxy-Authenticate',
  'Server',
  'Te',
  'Trailer',
  'Transfer-Encoding',
  'Upgrade',
  'Www-Authenticate',
  // Not in the specification's list, but absent from its example.
  'Host',
  // A proxy's word to the agent.
  'Fn-Routes',
]);
const JSON_TYPE = /^application\/json\s*(;|$)/i;

/** The JSON that an event handler receives. */
export const encodeEvent = defineTask(__filename, function encodeEvent(source: EventRequest) {
  return Buffer.from(JSON.stringify(toEvent(source, new Date())));
});

function toEvent(source: EventRequest, now: Date): HttpEvent {
  const { id, method, body } = source;
  const multiValueHeaders = dictionary<string[]>();
  eachHeader(source.headers, (written, value) => {
    const name = canonicalName(written);
    if (!WITHHELD.has(name)) (multiValueHeaders[name] ??= []).push(fromHeaderValue(value));
  });
  multiValueHeaders['X-Real-Remote-Address'] = [`[${source.address}]:${source.port}`];
  multiValueHeaders['X-Request-Id'] = [id];
  multiValueHeaders['X-Trace-Id'] ??= [randomUUID()];
  const headers = lastValues(multiValueHeaders);

  const parameters = dictionary<string[]>();
  for (const [name, value] of new URLSearchParams(source.query))
    (parameters[name] ??= []).push(value);

  // JSON that is not UTF-8 would be damaged as text.
  const asText =
    body.length === 0 || (JSON_TYPE.test(headers['Content-Type'] ?? '') && isUtf8(body));
  return {
    httpMethod: method,
    headers,
    path: source.path,
    multiValueHeaders,
    queryStringParameters: lastValues(parameters),
    multiValueQueryStringParameters: parameters,
    requestContext: {
      identity: { sourceIp: source.address, userAgent: headers['User-Agent'] ?? '' },
      httpMethod: method,
      requestId: id,
      requestTime: commonLogTime(now),
      requestTimeEpoch: Math.floor(now.getTime() / 1000),
    },
    pathParams: source.params ? Object.fromEntries(new URLSearchParams(source.params)) : undefined,
    body: body.toString(asText ? 'utf8' : 'base64'),
    isBase64Encoded: !asText,
  };
}

/** Has no prototype, so `__proto__` and `constructor` are names like any other. */
export function dictionary<Value>(): Record<string, Value> {
  return Object.create(null) as Record<string, Value>;
}

export function lastValues(lists: Record<string, string[]>): Record<string, string> {
  const last = dictionary<string>();
  for (const name in lists) last[name] = lists[name]?.at(-1) ?? '';
  return last;
}

export function commonLogTime(time: Date): string {
  const [, day, month, year, clock] = time.toUTCString().split(' ');
  return `${day}/${month}/${year}:${clock} +0000`;
}
