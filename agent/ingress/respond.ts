import type { ServerResponse } from 'node:http';
import { isBodiless, KB, type ReplyHead } from '../../common';
import { writeWithOthers } from '../formats/write-batch';

// Writes a response whose headers are valid and hold no framing.

/** Node sends a string in the same write as the headers, and a Buffer in a second one. */
const ONE_WRITE_BYTES = 4 * KB;

export function sendWhole(res: ServerResponse, head: ReplyHead, body: Buffer): void {
  writeHead(res, head, body.length);
  if (body.length > ONE_WRITE_BYTES) {
    res.end(body);
    return;
  }
  const text = body.toString('latin1');
  writeWithOthers(() => res.end(text, 'latin1'));
}

export function beginStream(
  res: ServerResponse,
  head: ReplyHead,
  length: number | undefined,
): ServerResponse {
  writeHead(res, head, length);
  return res;
}

function writeHead(
  res: ServerResponse,
  { status, headers, statedLength }: ReplyHead,
  length: number | undefined,
): void {
  // A function that answers a HEAD sends no body, which says nothing of a GET's length.
  if (res.req.method === 'HEAD') length = statedLength ?? (length || undefined);
  const isFramed = length !== undefined && !isBodiless(status);
  res.writeHead(status, isFramed ? [...headers, 'Content-Length', String(length)] : headers);
}
