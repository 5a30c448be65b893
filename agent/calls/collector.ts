import { Writable } from 'node:stream';
import { join } from '../../fdk/src/wire/framing';
import type { Reply, ReplyHead, ReplySink } from '../model/call';
import { HotfnError } from '../model/errors';
import { formatSize } from '../model/limits';

/** Holds a reply in memory. */
export class Collector implements ReplySink {
  readonly #maxBytes: number;
  readonly #chunks: Buffer[] = [];
  #head: ReplyHead = { status: 200, headers: [] };
  #size = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The reply, once the call has succeeded. */
  get reply(): Reply {
    return { ...this.#head, body: join(this.#chunks) };
  }

  whole(head: ReplyHead, body: Buffer): void {
    this.#head = head;
    this.#add(body);
  }

  stream(head: ReplyHead): Writable {
    this.#head = head;
    // A throw from `write` reaches the exchange at once, and ends the call.
    return new Writable({ write: (chunk: Buffer, _encoding, done) => done(this.#add(chunk)) });
  }

  #add(chunk: Buffer): undefined {
    if ((this.#size += chunk.length) > this.#maxBytes) {
      throw new HotfnError(
        'bad_response',
        `the function’s reply is over ${formatSize(this.#maxBytes)}`,
      );
    }
    this.#chunks.push(chunk);
  }
}
