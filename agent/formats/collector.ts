import { Writable } from 'node:stream';
import {
  type Allowance,
  Chunks,
  formatSize,
  HotfnError,
  type Reply,
  type ReplyHead,
  type ReplySink,
} from '../../common';
import { concatInTurns } from '../offload/buffers';

/** Holds a reply in memory. */
export class Collector implements ReplySink {
  readonly #maxBytes: number;
  readonly #allowance: Allowance;
  readonly #chunks = new Chunks();
  #head: ReplyHead = { status: 200, headers: [] };

  constructor(maxBytes: number, allowance: Allowance) {
    this.#allowance = allowance;
    this.#maxBytes = maxBytes;
  }

  /** The reply, once the call has succeeded. */
  async reply(): Promise<Reply> {
    return { ...this.#head, body: await concatInTurns(this.#chunks.parts()) };
  }

  whole(head: ReplyHead, body: Buffer): void {
    this.#head = head;
    this.#add(body);
  }

  stream(head: ReplyHead): Writable {
    this.#head = head;
    // A throw from `write` reaches the exchange at once, and ends the call.
    return new Writable({
      write: (chunk: Buffer, _encoding, done) => {
        this.#add(chunk);
        this.#allowance.hold(chunk.length);
        done();
      },
    });
  }

  #add(chunk: Buffer): void {
    if (this.#chunks.size + chunk.length > this.#maxBytes) {
      throw new HotfnError(
        'bad_response',
        `the function’s reply is over ${formatSize(this.#maxBytes)}`,
      );
    }
    this.#chunks.push(chunk);
  }
}
