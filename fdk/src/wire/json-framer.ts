import { Chunks } from './chunks';
import { FramingError, isWhitespace } from './framing';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/** Finds the end of one JSON object in chunks that may be split anywhere, reading each byte once. */
export class JsonFramer {
  readonly #maxBytes: number;
  readonly #chunks = new Chunks();
  #size = 0;
  #depth = 0;
  #inString = false;
  #escaped = false;
  #done = false;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get done(): boolean {
    return this.#done;
  }

  /** Returns how many bytes belong to this object: all of them, unless it ends in this chunk. */
  push(chunk: Buffer): number {
    let at = 0;
    if (this.#depth === 0) {
      while (isWhitespace(chunk[at])) at++;
      if (at < chunk.length && chunk[at] !== OPEN) {
        throw new FramingError('it does not start as a JSON object', chunk.toString('utf8', at));
      }
    }
    const start = at;
    while (at < chunk.length && !this.#done) {
      const byte = chunk[at++];
      if (this.#escaped) this.#escaped = false;
      else if (byte === QUOTE) this.#inString = !this.#inString;
      else if (this.#inString) this.#escaped = byte === BACKSLASH;
      else if (byte === OPEN) this.#depth++;
      else if (byte === CLOSE) this.#done = --this.#depth === 0;
    }
    this.#size += at;
    if (this.#size > this.#maxBytes) throw new FramingError(`JSON over ${this.#maxBytes} bytes`);
    if (at > start) this.#chunks.push(chunk.subarray(start, at));
    return at;
  }

  /** The object's text, once `done`. */
  get bytes(): Buffer {
    return this.#chunks.join();
  }

  /** The same, not yet joined. */
  get parts(): Buffer[] {
    return this.#chunks.parts();
  }
}
