import { isUtf8 } from 'node:buffer';
import { type Reply, toBuffer } from './call';
import { findHeader, type HeaderList } from './wire/headers';

/** JSON where the body parses, text where it is UTF-8, and bytes otherwise. */
export function decodeBody(body: Buffer, contentType: string | undefined): unknown {
  if (contentType === 'application/octet-stream' || !isUtf8(body)) {
    return body;
  }
  const text = body.toString();
  if (text === '') return text;
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** Turns what a handler returned into a reply, with a Content-Type unless `headers` has one. */
export function encodeReply(result: unknown, status = 200, headers: HeaderList = []): Reply {
  if (result === undefined) return { status, headers, body: '' };
  const [type, body] = encode(result);
  if (findHeader(headers, 'content-type') === undefined) headers.push('Content-Type', type);
  return { status, headers, body };
}

function encode(result: unknown): [type: string, body: Reply['body']] {
  if (typeof result === 'string') return ['text/plain; charset=utf-8', result];
  if (result instanceof Uint8Array) return ['application/octet-stream', toBuffer(result)];
  if (typeof result === 'object' && result !== null && Symbol.asyncIterator in result) {
    return ['application/octet-stream', result as AsyncIterable<Uint8Array | string>];
  }
  return ['application/json', JSON.stringify(result) ?? 'null'];
}
