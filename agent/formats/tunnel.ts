import type { Duplex, Readable, Writable } from 'node:stream';

export interface Wire {
  input: Writable;
  output: Readable;
}

/** How long a client has to take what is still unsent when its tunnel closes. */
const LINGER_MS = 5000;

/** Carries a WebSocket's bytes both ways, under backpressure. */
export class Tunnel {
  readonly #client: Duplex;
  readonly #server: Wire;

  /** `onEnd` is called when the client has left. */
  constructor(client: Duplex, server: Wire, onEnd: () => void) {
    this.#client = client;
    this.#server = server;
    client.on('drain', () => server.output.resume());
    client.pipe(server.input, { end: false });
    client.on('end', onEnd).on('close', onEnd);
    if (client.destroyed || client.readableEnded) queueMicrotask(onEnd);
  }

  /** Takes the server's output. */
  push(chunk: Buffer): void {
    if (!this.#client.write(chunk)) this.#server.output.pause();
  }

  close(): void {
    const client = this.#client;
    const timer = setTimeout(() => client.destroy(), LINGER_MS).unref();
    client.unpipe().resume().end();
    client.once('close', () => clearTimeout(timer));
  }
}
