import { type HeaderList, isValidHeader, toHeaderValue } from '../../fdk/src/wire/headers';
import type { Reply } from '../model/call';
import { HotfnError } from '../model/errors';
import { tryJson } from '../model/json';

const DROPPED = new Set([
  'authorization',
  'connection',
  'cookie',
  'host',
  'max-forwards',
  'user-agent',
  // Beyond the specification's list: the connection, the framing and the call's id are ours.
  'content-length',
  'fn-call-id',
  'keep-alive',
  'trailer',
  'upgrade',
]);
const FORBIDDEN = new Set(['proxy-authenticate', 'transfer-encoding', 'via', 'www-authenticate']);
const REMAPPED = new Map([
  ['content-md5', 'X-Yf-Remapped-Content-Md5'],
  ['date', 'X-Yf-Remapped-Date'],
  ['server', 'X-Yf-Remapped-Server'],
]);

/** The specification gives this one reason for every fault in the structure. */
const NOT_THE_STRUCTURE = 'not a valid json';

export class MalformedResponse extends HotfnError {
  constructor(
    reason: string,
    readonly payload: Buffer,
  ) {
    super('bad_response', `Malformed serverless function response: ${reason}`);
  }
}

/** Reads the response structure that an event handler returned, or throws MalformedResponse. */
export function fromEventResponse(payload: Buffer): Reply {
  const malformed = (reason = NOT_THE_STRUCTURE): Error => new MalformedResponse(reason, payload);
  const response = tryJson(payload);
  if (!isDictionary(response)) throw malformed();
  // A null is a missing field, as typed languages write one.
  const status = response.statusCode ?? 200;
  const text = response.body ?? '';
  const encoded = response.isBase64Encoded ?? false;
  const single = response.headers ?? {};
  const multiple = response.multiValueHeaders ?? {};
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 200 || status > 599) {
    throw malformed();
  }
  if (typeof text !== 'string' || typeof encoded !== 'boolean') throw malformed();
  if (!isDictionary(single) || !isDictionary(multiple)) throw malformed();
  if (encoded && !isBase64(text)) throw malformed();

  const headers: HeaderList = [];
  let typed = false;
  const add = (name: string, given: unknown): void => {
    if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean') {
      throw malformed();
    }
    const [lower, value] = [name.toLowerCase(), toHeaderValue(String(given))];
    if (FORBIDDEN.has(lower)) throw malformed(`the header ${name} is not allowed`);
    if (!isValidHeader(name, value)) {
      throw malformed(`the header ${JSON.stringify(name)} has a character that HTTP forbids`);
    }
    if (!DROPPED.has(lower)) headers.push(REMAPPED.get(lower) ?? name, value);
    typed ||= lower === 'content-type';
  };
  const overridden = new Set<string>();
  for (const [name, values] of Object.entries(multiple)) {
    if (!Array.isArray(values)) throw malformed();
    overridden.add(name.toLowerCase());
    for (const value of values) add(name, value);
  }
  for (const [name, value] of Object.entries(single)) {
    if (!overridden.has(name.toLowerCase())) add(name, value);
  }
  if (!typed && text !== '') {
    headers.push(
      'Content-Type',
      encoded ? 'application/octet-stream' : 'text/plain; charset=utf-8',
    );
  }
  return { status, headers, body: Buffer.from(text, encoded ? 'base64' : 'utf8') };
}

function isDictionary(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Either alphabet, with or without padding and line breaks. Node's decoder would skip the rest. */
function isBase64(text: string): boolean {
  const end = text.search(/[^\w+/\r\n-]/);
  return end === -1 || /^={1,2}[\r\n]*$/.test(text.slice(end));
}
