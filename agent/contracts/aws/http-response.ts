import {
  endToEnd,
  filterHeaders,
  findHeader,
  formatSize,
  type HeaderList,
  HotfnError,
  isValidHeader,
  MAX_HEAD_BYTES,
  type PayloadFormat,
  type Reply,
  type ReplyHead,
  statedLength,
  toHeaderValue,
  tryJson,
} from '../../../common';
import { defineTask } from '../../offload/tasks';
import { isBase64, isDictionary } from '../event/response';

type Fields = Record<string, unknown>;

const JSON_TYPE = 'application/json';

export function malformed(fault: string): HotfnError {
  const message = `the handler’s result is not an HTTP response: ${fault.slice(0, 1000)}`;
  return new HotfnError('bad_response', message);
}

/** Reads a handler's result by the rules of its payload format. */
export const decodeResponse = defineTask(
  __filename,
  function decodeResponse({ json, format }: { json: Buffer; format?: PayloadFormat }): Reply {
    const result = json.length === 0 ? null : tryJson(json);
    if (result === undefined) throw malformed('it is not JSON');
    const isRest = format === '1.0';
    // A null is a missing field, as typed languages write one.
    if (!isDictionary(result) || (result.statusCode ?? null) === null) {
      if (isRest) throw malformed('with payload format 1.0, it must have a statusCode');
      const body = typeof result === 'string' ? Buffer.from(result) : json;
      return { status: 200, headers: ['Content-Type', JSON_TYPE], body };
    }
    const { status, headers, statedLength } = readHead(result);
    const body = readBody(result, isRest);
    if (body.length > 0 && findHeader(headers, 'content-type') === undefined)
      headers.push('Content-Type', JSON_TYPE);
    return { status, headers, statedLength, body };
  },
);

function readBody({ body, isBase64Encoded }: Fields, isRest: boolean): Buffer {
  const text = body ?? '';
  if (typeof text !== 'string') {
    if (isRest) throw malformed('with payload format 1.0, body must be a string');
    return Buffer.from(JSON.stringify(text));
  }
  if (isBase64Encoded !== true && isBase64Encoded !== 'true') return Buffer.from(text);
  if (!isBase64(text)) throw malformed('body is not base64');
  return Buffer.from(text, 'base64');
}

/** Reads the status, headers and cookies of a result, or of a stream's prelude. */
export function readHead(fields: Fields): ReplyHead {
  const { statusCode } = fields;
  const status = typeof statusCode === 'string' ? Number(statusCode) : (statusCode ?? 200);
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 200 || status > 599)
    throw malformed('statusCode must be a whole number from 200 to 599');
  const all = readHeaders(fields);
  const headers = filterHeaders(endToEnd(all), (name) => name !== 'fn-call-id');
  return { status, headers, statedLength: statedLength(all) };
}

/** A name and value that are given in more than one of the three fields are sent once. */
function readHeaders(fields: Fields): HeaderList {
  const single = fields.headers ?? {};
  const multiple = fields.multiValueHeaders ?? {};
  const cookies = fields.cookies ?? [];
  if (!isDictionary(single) || !isDictionary(multiple))
    throw malformed('headers and multiValueHeaders must be objects');
  if (!Array.isArray(cookies)) throw malformed('cookies must be a list');

  const headers: HeaderList = [];
  const seen = new Set<string>();
  let room = MAX_HEAD_BYTES;
  const add = (name: string, given: unknown): void => {
    if (given === null) return;
    if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean')
      throw malformed(`the value of the header ${JSON.stringify(name)} must be a string`);
    const value = toHeaderValue(String(given));
    if ((room -= name.length + value.length + 4) < 0)
      throw malformed(`its headers are over ${formatSize(MAX_HEAD_BYTES)}`);
    if (!isValidHeader(name, value))
      throw malformed(`the header ${JSON.stringify(name)} has a character that HTTP forbids`);
    const line = `${name.toLowerCase()}:${value}`;
    if (!seen.has(line)) headers.push(name, value);
    seen.add(line);
  };
  for (const [name, values] of Object.entries(multiple)) {
    if (!Array.isArray(values)) throw malformed('multiValueHeaders must have a list for each name');
    for (const value of values) add(name, value);
  }
  for (const [name, value] of Object.entries(single)) add(name, value);
  for (const cookie of cookies) add('Set-Cookie', cookie);
  return headers;
}
