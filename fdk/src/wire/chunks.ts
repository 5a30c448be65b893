import { join } from './framing';

const FEW = 4;
const SMALL_BYTES = 4 * 1024;
const BLOCK_BYTES = 64 * 1024;

/** Gathers a body. Small chunks are copied together, so memory follows its size and not their number. */
export class Chunks {
  size = 0;
  readonly #list: Buffer[] = [];
  /** The unused rest of the block that small chunks go into, of which `#filled` bytes are new. */
  #block: Buffer | undefined;
  #filled = 0;

  push(chunk: Buffer): void {
    this.size += chunk.length;
    if (this.#list.length < FEW || chunk.length >= SMALL_BYTES) {
      this.#seal();
      this.#list.push(chunk);
      return;
    }
    if (!this.#block || this.#filled + chunk.length > this.#block.length) {
      this.#seal();
      this.#block = Buffer.allocUnsafeSlow(BLOCK_BYTES);
    }
    this.#filled += chunk.copy(this.#block, this.#filled);
  }

  parts(): Buffer[] {
    this.#seal();
    return this.#list;
  }

  join(): Buffer {
    return join(this.parts());
  }

  #seal(): void {
    if (!this.#block || this.#filled === 0) return;
    this.#list.push(this.#block.subarray(0, this.#filled));
    this.#block = this.#block.subarray(this.#filled);
    this.#filled = 0;
  }
}
