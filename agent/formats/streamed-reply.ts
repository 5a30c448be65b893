import type { Readable, Writable } from 'node:stream';
import { HotfnError } from '../../common';
import { isFull } from './window';

/** How long a function that cannot be cancelled may go on sending a reply that nobody reads. */
const ABANDONED_MS = 1000;

interface Source {
  /** Asks the function to stop, and returns whether it could be asked. */
  cancel(): boolean;
  fail(error: Error): void;
}

/** Passes a reply's body to its client under backpressure. A small reply never needs one. */
export class StreamedReply {
  readonly client: Writable;
  readonly #output: Readable;
  readonly #source: Source;
  #abandoned: NodeJS.Timeout | undefined;

  constructor(client: Writable, output: Readable, source: Source) {
    this.client = client;
    this.#output = output;
    this.#source = source;
  }

  start(first: Buffer): void {
    this.client.on('drain', this.#resume);
    if (this.client.destroyed) this.#onGone();
    else this.client.on('close', this.#onGone);
    // Even an empty write sends the head.
    this.write(first);
  }

  write(chunk: Buffer): void {
    const hasRoom = this.client.destroyed || this.client.write(chunk);
    if (!hasRoom && isFull(this.client, chunk)) this.#output.pause();
  }

  close(): void {
    this.client.off('drain', this.#resume).off('close', this.#onGone);
    clearTimeout(this.#abandoned);
    this.#resume();
  }

  readonly #resume = (): void => void this.#output.resume();

  readonly #onGone = (): void => {
    if (this.client.errored instanceof HotfnError) return this.#source.fail(this.client.errored);
    this.#resume();
    if (this.#source.cancel()) return;
    this.#abandoned = setTimeout(() => this.#source.fail(clientGone()), ABANDONED_MS);
  };
}

export function clientGone(): HotfnError {
  return new HotfnError('cancelled', 'the client went away before the reply had ended');
}
