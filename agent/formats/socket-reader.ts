import type { OnReadOpts } from 'node:net';
import { KB } from '../../common';

/** About what a unix socket holds. Every socket reads into it, and each read is copied out at once. */
const scratch = Buffer.allocUnsafeSlow(256 * KB);

/** Node would allocate 64 KB for each read, however short, and take a long one in many more steps. */
export function socketReader(onChunk: (chunk: Buffer) => void): OnReadOpts {
  return {
    buffer: scratch,
    callback(size) {
      const chunk = Buffer.allocUnsafe(size);
      scratch.copy(chunk, 0, 0, size);
      onChunk(chunk);
      return true;
    },
  };
}
