import type { Writable } from 'node:stream';
import { KB } from '../../common';

/** How much may wait to be written, each way. With Node's 16 KB, every chunk would pause its source. */
const WINDOW_BYTES = 1024 * KB;
export const SMALL_CHUNK_BYTES = 4 * KB;

/** Small chunks cost far more than their bytes, so they get no wider window than the stream's own. */
export function isFull(stream: Writable, last: Buffer): boolean {
  return last.length < SMALL_CHUNK_BYTES || stream.writableLength > WINDOW_BYTES;
}
