import { isUtf8 } from 'node:buffer';
import { FramingError } from '../../fdk/src/wire/framing';
import {
  canonicalName,
  findHeader,
  groupHeaders,
  type HeaderList,
  isValidHeader,
  toHeaderValue,
} from '../../fdk/src/wire/headers';
import { MAX_HEAD_BYTES } from '../../fdk/src/wire/http-parser';
import { JsonFramer } from '../../fdk/src/wire/json-framer';
import type { Dispatch, ReplyHead } from '../model/call';
import { HotfnError, messageOf } from '../model/errors';
import { endToEnd } from '../model/headers';
import { parseJson } from '../model/json';
import { LIMITS } from '../model/limits';
import { functionError } from './failure';
import type { Format } from './format';
import { type StdioCall, StdioChannel, type StdioExchange } from './stdio-channel';

/** Escaping makes a reply longer than its body. */
const MAX_REPLY_BYTES = 2 * LIMITS.bufferedBodyBytes;

function encodeRequest({ id, deadline, serviceToken, request }: Dispatch): string {
  const { method, url, headers, params } = request;
  const message = {
    call_id: id,
    content_type: findHeader(headers, 'content-type') ?? '',
    deadline,
    body: (request.body as Buffer).toString(),
    service_token: serviceToken,
    protocol: {
      type: 'http',
      method,
      request_url: url,
      headers: groupHeaders(headers, canonicalName),
      params: params ? Object.fromEntries(new URLSearchParams(params)) : undefined,
    },
  };
  return `${JSON.stringify(message)}\n\n`;
}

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
    if ((room -= name.length + text.length + 4) < 0)
      throw new FramingError(`headers over ${MAX_HEAD_BYTES} bytes`);
    if (!isValidHeader(name, text)) throw new FramingError('one of its headers is invalid', name);
    if (name.toLowerCase() !== 'fn-call-id') headers.push(name, text);
  };
  for (const [name, values] of Object.entries(typeof given === 'object' ? (given ?? {}) : {})) {
    for (const value of [values].flat()) add(name, value);
  }
  if (content_type) add('Content-Type', content_type);
  return { status, headers: endToEnd(headers) };
}

function begin({ call, sink, wire, checkEcho, settle }: StdioCall): StdioExchange {
  const framer = new JsonFramer(MAX_REPLY_BYTES);
  wire.input.write(encodeRequest(call));
  return {
    sent: true,
    keepAlive: true,
    endsAtClose: false,
    fail: settle,
    push(chunk) {
      try {
        call.allowance.hold(chunk.length);
        const used = framer.push(chunk);
        return framer.done ? chunk.subarray(used) : undefined;
      } catch (error) {
        return void settle(error as Error);
      }
    },
    finish() {
      try {
        const reply = parseReply(framer.bytes);
        checkEcho(reply.call_id);
        if (reply.fn_error) throw functionError(reply.fn_error);
        if (typeof reply.body !== 'string') throw new FramingError('its body is not a string');
        sink.whole(decodeHead(reply), Buffer.from(reply.body));
      } catch (error) {
        return settle(error as Error);
      }
      settle();
    },
  };
}

export const jsonFormat: Format = {
  io: 'stdin',
  buffered: true,
  check({ body }) {
    if (!isUtf8(body as Buffer)) {
      throw new HotfnError('invalid', 'the json format cannot carry a body that is not UTF-8');
    }
  },
  open: (sandbox, events) => Promise.resolve(new StdioChannel(sandbox, events, begin)),
};
