import {
  formatSize,
  type HeaderList,
  HotfnError,
  isValidHeader,
  MAX_HEAD_BYTES,
  redactor,
  type Reply,
  statedLength,
  toHeaderValue,
  tryJson,
} from '../../../common';
import type { Call } from '../../calls/call';
import { defineTask } from '../../offload/tasks';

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

/** The specification gives the client this one reason for every fault in the structure. */
const NOT_THE_STRUCTURE = 'not a valid json';

/** The response that an event handler returned. Its status becomes the call's. */
export async function readEventReply(reply: Reply, { target, record }: Call): Promise<Reply> {
  const { body } = reply;
  const response = await decodeResponse({ body, secrets: target.redact.secrets }, body.length);
  if ((record.status_code ?? 0) < 500) record.status_code = response.status;
  return response;
}

const decodeResponse = defineTask(
  __filename,
  function decodeResponse({ body, secrets }: { body: Buffer; secrets: string[] }) {
    return fromEventResponse(body, secrets);
  },
);

/** Its message is for the call's record, and names the fault. The client is told `reason`. */
function malformedResponse(
  payload: Buffer,
  secrets: string[],
  fault: string,
  reason: string,
): HotfnError {
  const redact = redactor(secrets);
  const shown = {
    errorMessage: redact(`Malformed serverless function response: ${reason}`),
    errorType: 'ProxyIntegrationError',
    payload: redact(payload.toString()),
  };
  const headers = ['Content-Type', 'application/json', 'X-Function-Error', 'true'];
  const response = { status: 502, headers, body: Buffer.from(JSON.stringify(shown)) };
  const message = `the handler’s result is not an HTTP response: ${fault.slice(0, 1000)}`;
  return new HotfnError('bad_response', message, { response });
}

/** Reads the response structure that an event handler returned. An error hides `secrets`. */
export function fromEventResponse(payload: Buffer, secrets: string[] = []): Reply {
  const malformed = (fault: string): Error =>
    malformedResponse(payload, secrets, fault, NOT_THE_STRUCTURE);
  const badHeader = (fault: string): Error => malformedResponse(payload, secrets, fault, fault);
  const response = tryJson(payload);
  if (!isDictionary(response)) throw malformed('it must be an object, such as {statusCode, body}');
  // A null is a missing field, as typed languages write one.
  const status = response.statusCode ?? 200;
  const text = response.body ?? '';
  const encoded = response.isBase64Encoded ?? false;
  const single = response.headers ?? {};
  const multiple = response.multiValueHeaders ?? {};
  if (typeof status !== 'number' || !Number.isInteger(status) || status < 200 || status > 599) {
    throw malformed('statusCode must be a whole number from 200 to 599');
  }
  if (typeof text !== 'string') throw malformed('body must be a string');
  if (typeof encoded !== 'boolean') throw malformed('isBase64Encoded must be true or false');
  if (!isDictionary(single) || !isDictionary(multiple))
    throw malformed('headers and multiValueHeaders must be objects');
  if (encoded && !isBase64(text)) throw malformed('body is not base64');

  const headers: HeaderList = [];
  let typed = false;
  let length: number | undefined;
  let room = MAX_HEAD_BYTES;
  const add = (name: string, given: unknown): void => {
    if (typeof given !== 'string' && typeof given !== 'number' && typeof given !== 'boolean') {
      throw malformed('the value of a header must be a string');
    }
    const lower = name.toLowerCase();
    const value = toHeaderValue(String(given));
    if ((room -= name.length + value.length + 4) < 0)
      throw badHeader(`its headers are over ${formatSize(MAX_HEAD_BYTES)}`);
    if (FORBIDDEN.has(lower)) throw badHeader(`the header ${name} is not allowed`);
    if (!isValidHeader(name, value)) {
      throw badHeader(`the header ${JSON.stringify(name)} has a character that HTTP forbids`);
    }
    if (!DROPPED.has(lower)) headers.push(REMAPPED.get(lower) ?? name, value);
    typed ||= lower === 'content-type';
    length ??= statedLength([name, value]);
  };
  const overridden = new Set<string>();
  for (const [name, values] of Object.entries(multiple)) {
    if (!Array.isArray(values)) throw malformed('multiValueHeaders must have a list for each name');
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
  const body = Buffer.from(text, encoded ? 'base64' : 'utf8');
  return { status, headers, statedLength: length, body };
}

export function isDictionary(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Either alphabet, with or without padding and line breaks. Node's decoder would skip the rest. */
export function isBase64(text: string): boolean {
  const end = text.search(/[^\w+/\r\n-]/);
  return end === -1 || /^={1,2}[\r\n]*$/.test(text.slice(end));
}
