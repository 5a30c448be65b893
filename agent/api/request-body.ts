import type { IncomingMessage, ServerResponse } from 'node:http';
import { brotliDecompressSync, unzipSync } from 'node:zlib';
import { HotfnError, LIMITS, parseJson } from '../../common';
import { parse } from '../../common/schemas';
import { type Bodies, tooLarge } from '../ingress/bodies';
import { defineTask } from '../offload/tasks';
import type { Endpoint } from './endpoint';
import { ENDPOINTS } from './endpoints';

interface SentBody {
  /** The endpoint's place in the table, where another thread finds its schema. */
  endpoint: number;
  bytes: Buffer;
  encoding: string;
  maxBytes: number;
}

/** Reads a management request's JSON, and validates it by its endpoint's schema. */
export async function readRequestBody(
  endpoint: Endpoint,
  bodies: Bodies,
  req: IncomingMessage,
  res: ServerResponse,
): Promise<unknown> {
  const maxBytes = endpoint.maxBodyBytes ?? LIMITS.managementBodyBytes;
  const bytes = await bodies.read(req, res, maxBytes);
  const encoding = req.headers['content-encoding']?.toLowerCase() ?? 'identity';
  const sent = { endpoint: ENDPOINTS.indexOf(endpoint), bytes, encoding, maxBytes };
  return validateBody(sent, encoding === 'identity' ? bytes.length : maxBytes);
}

/** Go clients send a field that they have not set as `null`, and such a parameter as empty. */
export function withoutBlanks(fields: unknown, blank: null | ''): unknown {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields)) return fields;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== blank));
}

const validateBody = defineTask(__filename, function validateBody(sent: SentBody): unknown {
  const schema = ENDPOINTS[sent.endpoint]?.body;
  const json = sent.bytes.length > 0 ? parseJson(decompress(sent)) : {};
  return schema && parse(schema, withoutBlanks(json, null));
});

function decompress({ bytes, encoding, maxBytes }: SentBody): Buffer {
  if (encoding === 'identity') return bytes;
  if (!['gzip', 'deflate', 'br'].includes(encoding)) {
    throw new HotfnError('invalid', 'Content-Encoding must be gzip, deflate or br');
  }
  try {
    const inflate = encoding === 'br' ? brotliDecompressSync : unzipSync;
    return inflate(bytes, { maxOutputLength: maxBytes });
  } catch (error) {
    if (error instanceof RangeError) throw tooLarge(maxBytes);
    throw new HotfnError('invalid', `the body is not valid ${encoding}`);
  }
}
