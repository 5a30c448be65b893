export const TYPES = [
  'boolean',
  'string',
  'number',
  'float',
  'integer',
  'object',
  'object.http',
  'array',
  'buffer',
  'any',
] as const;
export type Type = (typeof TYPES)[number];

/** One entry of the `details` of a ParameterError or a ValueError. */
export interface Detail {
  message: string;
  required?: true;
  invalid?: true;
  expected?: { type: Type };
  actual?: { type: string; value: unknown };
}

export interface HttpValue {
  statusCode: number;
  headers: Record<string, unknown>;
  body: Buffer;
}

const QUOTED_LENGTH = 200;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeOf(value) === 'object';
}

/** The type that an error reports a value to have. */
export function typeOf(value: unknown): string {
  if (value === null || value === undefined || typeof value === 'function') return 'any';
  if (Array.isArray(value)) return 'array';
  return Buffer.isBuffer(value) ? 'buffer' : typeof value;
}

export function hasType(value: unknown, type: Type): boolean {
  switch (type) {
    case 'any':
      return true;
    case 'number':
    case 'float':
      // JSON has no way to write NaN or an infinity.
      return Number.isFinite(value);
    case 'integer':
      return Number.isSafeInteger(value);
    case 'object.http':
      return isObject(value);
    default:
      return typeOf(value) === type;
  }
}

/** Turns `{_bytes}` or `{_base64}` into a Buffer, and returns any other value as it is. */
export function reviveBuffer(value: unknown): unknown {
  if (!isObject(value)) return value;
  const { _base64: base64, _bytes: bytes } = value;
  if ((base64 === undefined && bytes === undefined) || Object.keys(value).length > 1) return value;
  if (typeof base64 === 'string') return Buffer.from(base64, 'base64');
  const isByte = (byte: unknown): boolean => typeof byte === 'number' && byte === (byte & 0xff);
  return Array.isArray(bytes) && bytes.every(isByte) ? Buffer.from(bytes) : value;
}

/** The reverse of `reviveBuffer`. */
export function toJsonValue(value: unknown): unknown {
  return Buffer.isBuffer(value) ? { _base64: value.toString('base64') } : (value ?? null);
}

/** Fills in the defaults of an `object.http`, or returns what is wrong with it. */
export function toHttpValue(value: Record<string, unknown>): HttpValue | string {
  const { statusCode = 200, headers = {} } = value;
  const body = reviveBuffer(value.body);
  if (typeof body !== 'string' && !Buffer.isBuffer(body)) {
    return 'an object.http needs a "body" that is a string or a buffer';
  }
  if (!isObject(headers)) return 'the "headers" of an object.http must be an object';
  const status = Number.isInteger(statusCode) ? (statusCode as number) : 0;
  if (status < 100 || status > 599) {
    return 'the "statusCode" of an object.http must be an integer from 100 to 599';
  }
  const named = new Map(Object.entries(headers).map(([name, one]) => [name.toLowerCase(), one]));
  if (!named.get('content-type')) {
    named.set('content-type', typeof body === 'string' ? 'text/plain' : 'text/html');
  }
  return {
    statusCode: status,
    headers: Object.fromEntries(named),
    body: typeof body === 'string' ? Buffer.from(body) : body,
  };
}

/** Describes a value that lacks the expected type. `problem` replaces the usual message. */
export function mismatch(value: unknown, expected: Type, problem?: string): Detail {
  const type = typeOf(value);
  return {
    message: problem ?? `expected ${expected}, got ${quote(value)}`,
    invalid: true,
    expected: { type: expected },
    actual: { type, value: toJsonValue(value) },
  };
}

function quote(value: unknown): string {
  if (Buffer.isBuffer(value)) return `a buffer of ${value.length} bytes`;
  if (value === null || value === undefined) return String(value);
  const shown = typeof value === 'number' ? String(value) : (JSON.stringify(value) ?? '');
  const cut = shown.length > QUOTED_LENGTH ? `${shown.slice(0, QUOTED_LENGTH)}…` : shown;
  return `${typeOf(value)} ${cut}`;
}
