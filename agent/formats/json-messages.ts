import {
  canonicalName,
  type Dispatch,
  endToEnd,
  type ErrorDetails,
  findHeader,
  FramingError,
  groupHeaders,
  type HeaderList,
  isValidHeader,
  MAX_HEAD_BYTES,
  messageOf,
  parseJson,
  type Reply,
  type ReplyHead,
  type RequestHead,
  statedLength,
  toHeaderValue,
} from '../../common';
import { defineTask } from '../offload/tasks';
import { functionError } from './failure';

type Request = Pick<Dispatch, 'id' | 'deadline' | 'serviceToken'> & {
  request: RequestHead & { body: Buffer };
};

/** What a function printed, and the call that it says that is for. */
type Decoded = { callId?: string } & (
  | { reply: Reply }
  | { failed: Pick<ErrorDetails, 'failure'> }
  | { malformed: string; text?: string }
);

export const encodeRequest = defineTask(
  __filename,
  function encodeRequest({ id, deadline, serviceToken, request }: Request) {
    const { method, url, headers, params, body } = request;
    const message = {
      call_id: id,
      content_type: findHeader(headers, 'content-type') ?? '',
      deadline,
      body: body.toString(),
      service_token: serviceToken,
      protocol: {
        type: 'http',
        method,
        request_url: url,
        headers: groupHeaders(headers, canonicalName),
        params: params ? Object.fromEntries(new URLSearchParams(params)) : undefined,
      },
    };
    return Buffer.from(`${JSON.stringify(message)}\n\n`);
  },
);

export const decodeReply = defineTask(__filename, function decodeReply(bytes: Buffer): Decoded {
  let callId: string | undefined;
  try {
    const message = parseReply(bytes);
    const { call_id, fn_error, body } = message;
    if (call_id) callId = typeof call_id === 'string' ? call_id.slice(0, 64) : 'not an id';
    if (fn_error) return { callId, failed: functionError(fn_error).details };
    if (typeof body !== 'string') throw new FramingError('its body is not a string');
    return { callId, reply: { ...decodeHead(message), body: Buffer.from(body) } };
  } catch (error) {
    if (!(error instanceof FramingError)) throw error;
    return { callId, malformed: error.message, text: error.text };
  }
});

function parseReply(bytes: Buffer): Record<string, unknown> {
  try {
    return parseJson(bytes, 'it') as Record<string, unknown>;
  } catch (error) {
    throw new FramingError(messageOf(error), bytes.toString('utf8', 0, 1 << 17));
  }
}

function decodeHead({ content_type, protocol }: Record<string, unknown>): ReplyHead {
  const { status_code, headers: given } = Object(protocol) as Record<string, unknown>;
  const status = status_code || 200;
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 200 || status > 599) {
    throw new FramingError('its status_code is not a whole number from 200 to 599');
  }
  // Of several Content-Types the last is kept, so they are listed from the weakest claim.
  const headers: HeaderList = ['Content-Type', 'application/json'];
  let room = MAX_HEAD_BYTES;
  const add = (name: string, value: unknown): void => {
    const text = typeof value === 'object' ? '\0' : toHeaderValue(`${value as string}`);
    room -= name.length + text.length + 4;
    if (room < 0) throw new FramingError(`headers over ${MAX_HEAD_BYTES} bytes`);
    if (!isValidHeader(name, text)) throw new FramingError('one of its headers is invalid', name);
    if (name.toLowerCase() !== 'fn-call-id') headers.push(name, text);
  };
  for (const [name, values] of Object.entries(typeof given === 'object' ? (given ?? {}) : {})) {
    for (const value of [values].flat()) add(name, value);
  }
  if (content_type) add('Content-Type', content_type);
  return { status, headers: endToEnd(headers), statedLength: statedLength(headers) };
}
