import { isUtf8 } from 'node:buffer';
import { HotfnError, messageOf } from './errors';
import { LIMITS } from './limits';

/** Parses a client's JSON. Depth is bounded because `JSON.stringify` recurses. */
export function parseJson(bytes: Buffer, what = 'the body'): unknown {
  if (bytes.length > LIMITS.jsonDepth && nestsTooDeep(bytes)) {
    throw new HotfnError('invalid', `${what} is nested more than ${LIMITS.jsonDepth} deep`);
  }
  try {
    return JSON.parse(bytes.toString());
  } catch (error) {
    // V8 quotes the text around the fault, which may be a secret.
    const position = /at position \d+/.exec(messageOf(error))?.[0];
    throw new HotfnError('invalid', `${what} is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

/** The value, or `undefined` if the bytes are not JSON. */
export function tryJson(bytes: Buffer): unknown {
  try {
    return parseJson(bytes);
  } catch {
    return undefined;
  }
}

/** A body as a field of a JSON document: its value, or its text, or under `<name>_base64` its bytes. */
export function presentBody(
  name: string,
  body: Buffer,
  redact = (text: string): string => text,
): object {
  if (!isUtf8(body)) return { [`${name}_base64`]: body.toString('base64') };
  const text = redact(body.toString());
  const value = tryJson(Buffer.from(text));
  return { [name]: value === undefined ? text : value };
}

function nestsTooDeep(bytes: Buffer): boolean {
  let depth = 0;
  let inString = false;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === 0x22) inString = !inString;
    else if (inString) at += byte === 0x5c ? 1 : 0;
    else if (byte === 0x5d || byte === 0x7d) depth--;
    else if ((byte === 0x5b || byte === 0x7b) && ++depth > LIMITS.jsonDepth) return true;
  }
  return false;
}
