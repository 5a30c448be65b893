import {
  type Detail,
  hasType,
  isObject,
  mismatch,
  reviveBuffer,
  toHttpValue,
  type Type,
  typeOf,
  VALUE_ERROR_HEADER,
} from '../../common';
import { isValidHeader, type Reply, toHeaderValue } from '../../fdk/src/internal';

/** Headers that a function's own would corrupt or forge. */
const RESERVED = new RegExp(
  `^(content-length|transfer-encoding|connection|fn-.*|${VALUE_ERROR_HEADER})$`,
  'i',
);

export class BadValue extends Error {
  override name = 'ValueError';
  readonly detail: Detail;

  constructor(detail: Detail) {
    super(detail.message);
    this.detail = detail;
  }
}

/** Checks a function's result against its declared type. `extra` is the callback's third argument. */
export function replyWith(type: Type, result: unknown, extra: unknown): Reply {
  const value = type === 'buffer' ? reviveBuffer(result) : result;
  const bad = (problem?: string): BadValue => {
    // The error quotes the value, so one that JSON cannot hold is refused for that first.
    if (!Buffer.isBuffer(value)) toJson(value, type);
    return new BadValue(mismatch(value, type, problem));
  };
  if (!hasType(value, type)) throw bad();

  const given = Object.entries(isObject(extra) ? extra : {});
  const named = new Map(given.map(([name, one]) => [name.toLowerCase(), one]));
  let status = Number(named.get('status') ?? 200);
  let body: Buffer | string;
  named.delete('status');
  if (type === 'object.http') {
    const http = toHttpValue(value as Record<string, unknown>);
    if (typeof http === 'string') throw bad(http);
    ({ statusCode: status, body } = http);
    for (const [name, one] of Object.entries(http.headers)) {
      if (!name.startsWith('x-') || !named.has(name)) named.set(name, one);
    }
  } else {
    body = Buffer.isBuffer(value) ? value : toJson(value, type);
    if (!named.get('content-type')) {
      named.set('content-type', `application/${Buffer.isBuffer(value) ? 'octet-stream' : 'json'}`);
    }
  }
  if (!Number.isInteger(status) || status < 200 || status > 599) {
    throw bad(`a response's status must be an integer from 200 to 599, not ${status}`);
  }

  const headers: string[] = [];
  for (const [name, values] of named) {
    if (RESERVED.test(name) || values === undefined || values === null) continue;
    for (const one of [values].flat() as (string | number)[]) {
      const text = toHeaderValue(String(one));
      if (!isValidHeader(name, text)) {
        throw bad(`the header ${JSON.stringify(name)} has a character that HTTP forbids`);
      }
      headers.push(name, text);
    }
  }
  return { status, headers, body };
}

function toJson(value: unknown, expected: Type): string {
  try {
    return JSON.stringify(value) ?? 'null';
  } catch (error) {
    const [reason] = (error as Error).message.split('\n');
    throw new BadValue({
      ...mismatch(null, expected, `the value cannot be written as JSON: ${reason}`),
      actual: { type: typeOf(value), value: null },
    });
  }
}
