import { isUtf8 } from 'node:buffer';
import { HotfnError, messageOf } from '../model/errors';
import { LIMITS } from '../model/limits';
import { RawJson } from './exact-json';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const COMMA = 0x2c;

/**
 * Looks over JSON before it is parsed. `JSON.stringify` recurses, and `JSON.parse` holds the thread
 * and takes fifty times the text's size for `[{},{},…]`. One gauge sums the parts of one message.
 */
export class JsonGauge {
  #items = 0;
  #values = 0;

  /** Says which limit the text passes, if it passes one. */
  excess(bytes: Buffer): string | undefined {
    if (bytes.length <= LIMITS.jsonDepth) return undefined;
    let depth = 0;
    let items = this.#items;
    let values = this.#values;
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === COMMA) values++;
      else if (byte === 0x5d || byte === 0x7d) depth--;
      else if (byte === 0x5b || byte === 0x7b) {
        items++;
        if (++depth > LIMITS.jsonDepth) return `is nested more than ${LIMITS.jsonDepth} deep`;
      } else if (byte === QUOTE) {
        items++;
        for (at++; at < bytes.length && bytes[at] !== QUOTE; at++)
          if (bytes[at] === BACKSLASH) at++;
      }
    }
    this.#items = items;
    this.#values = values;
    const over = (limit: number, what: string): string => `has over ${limit / 1e6} million ${what}`;
    if (items > LIMITS.jsonItems) return over(LIMITS.jsonItems, 'objects, arrays and strings');
    return values > LIMITS.jsonValues ? over(LIMITS.jsonValues, 'values') : undefined;
  }
}

/** Parses JSON from a client or a function. */
export function parseJson(bytes: Buffer, what = 'the body', gauge = new JsonGauge()): unknown {
  const excess = gauge.excess(bytes);
  if (excess) throw new HotfnError('invalid', `${what} ${excess}`);
  try {
    return JSON.parse(bytes.toString());
  } catch (error) {
    // V8 quotes the text around the fault, which may be a secret.
    const position = /at position \d+/.exec(messageOf(error))?.[0];
    throw new HotfnError('invalid', `${what} is not valid JSON${position ? ` ${position}` : ''}`);
  }
}

/** The value, or `undefined` if the bytes are not JSON within the limits. */
export function tryJson(bytes: Buffer, gauge?: JsonGauge): unknown {
  try {
    return parseJson(bytes, '', gauge);
  } catch {
    return undefined;
  }
}

/**
 * A body as a field of a document for `stringifyExactly`: its JSON as it was written, or its text, or
 * under `<name>_base64` its bytes.
 */
export function presentBody(name: string, body: Buffer): object {
  if (!isUtf8(body)) return { [`${name}_base64`]: body.toString('base64') };
  const text = body.toString();
  return { [name]: tryJson(body) === undefined ? text : new RawJson(text.trim()) };
}
