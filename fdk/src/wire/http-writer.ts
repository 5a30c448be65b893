import type { Writable } from 'node:stream';

export const LAST_CHUNK = '0\r\n\r\n';

/** An interim reply: the function wants to be told if this call's client leaves. */
export const CANCELLABLE = 'HTTP/1.1 102 Processing\r\nFn-Cancellable: true\r\n\r\n';
/** Tells it so. This request has no reply of its own: the call's still ends as usual. */
export const CANCEL = 'CANCEL * HTTP/1.1\r\n\r\n';

/** Up to this size, copying a body behind its head is cheaper than a second write. */
const COPY_LIMIT = 16 * 1024;

/** Writes a whole message. `head` is the start line and the headers, each with its line ending. */
export function writeMessage(output: Writable, head: string, body: Buffer | string): void {
  const length = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
  const fullHead = `${head}Content-Length: ${length}\r\n\r\n`;
  if (typeof body === 'string' && length === body.length) {
    output.write(fullHead + body, 'latin1');
  } else if (typeof body !== 'string' && length <= COPY_LIMIT) {
    output.write(fullHead + body.toString('latin1'), 'latin1');
  } else {
    output.cork();
    output.write(fullHead, 'latin1');
    output.write(body);
    output.uncork();
  }
}

/** Writes one chunk of a chunked body. Returns false when the caller should wait for `drain`. */
export function writeChunk(output: Writable, chunk: Uint8Array): boolean {
  if (chunk.length === 0) return true;
  output.cork();
  output.write(`${chunk.length.toString(16)}\r\n`, 'latin1');
  output.write(chunk);
  const hasRoom = output.write('\r\n', 'latin1');
  output.uncork();
  return hasRoom;
}
