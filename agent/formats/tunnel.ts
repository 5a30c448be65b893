import type { Duplex, Readable, Writable } from 'node:stream';
import { FrameCounter, GOING_AWAY, MASKED_GOING_AWAY } from './websocket-frames';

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
  readonly #toClient = new FrameCounter();
  readonly #toServer = new FrameCounter();
  #heardAt = performance.now();

  /** `onEnd` is called when the client has left. */
  constructor(client: Duplex, server: Wire, onEnd: () => void) {
    this.#client = client;
    this.#server = server;
    client.on('drain', () => server.output.resume());
    client.pipe(server.input, { end: false });
    client.on('data', (chunk: Buffer) => {
      this.#heardAt = performance.now();
      this.#toServer.push(chunk);
    });
    client.on('end', onEnd).on('close', onEnd);
    if (client.destroyed || client.readableEnded) queueMicrotask(onEnd);
  }

  /** Takes the server's output. */
  push(chunk: Buffer): void {
    this.#heardAt = performance.now();
    this.#toClient.push(chunk);
    if (!this.#client.write(chunk)) this.#server.output.pause();
  }

  /**
   * If both ends have been silent this long, tells each that the other is going away, and gives true.
   * An end that is in the middle of a frame cannot be told.
   */
  goAway(silentMs: number): boolean {
    if (performance.now() - this.#heardAt < silentMs) return false;
    if (this.#toClient.isBetweenFrames) this.#client.write(GOING_AWAY);
    if (this.#toServer.isBetweenFrames) this.#server.input.write(MASKED_GOING_AWAY);
    return true;
  }

  close(): void {
    const client = this.#client;
    const timer = setTimeout(() => client.destroy(), LINGER_MS).unref();
    client.unpipe().resume().end();
    client.once('close', () => clearTimeout(timer));
  }
}
