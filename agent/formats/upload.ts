import type { Readable, Writable } from 'node:stream';
import { HotfnError, LAST_CHUNK, writeChunk } from '../../common';
import { isFull } from './window';

export interface Upload {
  /** The request line and the headers, without framing. */
  head: string;
  body: Readable;
  /** Without it, the body is sent in chunks. */
  length: number | undefined;
  onSent(): void;
  onCut(error: HotfnError): void;
}

/** Streams a request under backpressure. Returns the function that stops it. */
export function upload(input: Writable, { head, body, length, onSent, onCut }: Upload): () => void {
  const chunked = length === undefined;
  const framing = chunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${length}`;
  let remaining = length ?? Infinity;
  const resume = (): void => {
    body.resume();
  };
  const onData = (chunk: Buffer): void => {
    remaining -= chunk.length;
    if (remaining === 0) onSent();
    const hasRoom = chunked ? writeChunk(input, chunk) : input.write(chunk);
    if (!hasRoom && isFull(input, chunk)) body.pause();
  };
  const onEnd = (): void => {
    if (chunked) input.write(LAST_CHUNK);
    remaining = 0;
    onSent();
  };
  const onClose = (): void => {
    if (remaining > 0) onCut(uploadCut(body));
  };

  input.on('drain', resume).write(`${head}${framing}\r\n\r\n`, 'latin1');
  body.on('data', onData).on('end', onEnd).on('close', onClose).resume();
  return () => {
    input.off('drain', resume);
    // What the function left unread is dropped, so that the client can finish and read the reply.
    body.off('data', onData).off('end', onEnd).off('close', onClose).resume();
  };
}

export function uploadCut(body: Readable): HotfnError {
  if (body.errored instanceof HotfnError) return body.errored;
  return new HotfnError('cancelled', 'the client went away during its request');
}
