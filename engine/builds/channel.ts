import { on } from 'node:events';
import { pipeline, Readable } from 'node:stream';
import { createGunzip, createGzip } from 'node:zlib';
import type { WebSocket } from 'ws';
import { HotfnError } from '../../common';
import { packTar, type TarEntries } from '../runtimes/tar';

type Message = [data: Buffer, isBinary: boolean];

const UNREAD_MESSAGES = 8;
const CHUNK_BYTES = 64 * 1024;
/** Beyond this, a message that may be missed is dropped. */
const UNSENT_BYTES = 2 ** 20;

/**
 * Either end of a remote build's WebSocket. Text messages are JSON. An archive is a gzipped tar in
 * binary messages, and a text message ends it. Both directions have backpressure.
 */
export class BuildChannel {
  readonly #socket: WebSocket;
  readonly #messages: AsyncIterator<Message>;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    const options = { close: ['close'], highWaterMark: UNREAD_MESSAGES };
    this.#messages = on(socket, 'message', options) as AsyncIterator<Message>;
    socket.on('error', () => {}).resume();
  }

  /** Never rejects. If the connection has closed, the next `receive` says so, after any last message. */
  send(message: object): Promise<void> {
    return this.#write(JSON.stringify(message));
  }

  sendUnlessBehind(message: object): void {
    if (this.#socket.bufferedAmount < UNSENT_BYTES) void this.send(message);
  }

  async receive(): Promise<unknown> {
    const [data, isBinary] = await this.#next();
    if (isBinary) throw new HotfnError('invalid', 'an archive came where a message was expected');
    return JSON.parse(data.toString());
  }

  async sendArchive(entries: TarEntries): Promise<void> {
    const gzip = createGzip({ level: 1, chunkSize: CHUNK_BYTES });
    for await (const chunk of pipeline(packTar(entries), gzip, () => {})) {
      if (this.#socket.readyState !== this.#socket.OPEN) return;
      await this.#write(chunk as Buffer);
    }
    await this.send({});
  }

  /** The tar, which must be read to its end before the next message. */
  receiveArchive(): Readable {
    const gunzip = createGunzip({ chunkSize: CHUNK_BYTES });
    return pipeline(Readable.from(this.#chunks(), { objectMode: false }), gunzip, () => {});
  }

  /** Discards what is still coming, since the other end's goodbye is behind that. */
  close(): void {
    void this.#messages.return?.();
    this.#socket.resume();
    this.#socket.close();
  }

  async *#chunks(): AsyncGenerator<Buffer> {
    for (let [data, isBinary] = await this.#next(); isBinary; [data, isBinary] = await this.#next())
      yield data;
  }

  async #next(): Promise<Message> {
    const next = await this.#messages.next();
    if (next.done) throw new HotfnError('cancelled', 'the connection closed during the build');
    return next.value;
  }

  #write(data: string | Buffer): Promise<void> {
    return new Promise((resolve) => this.#socket.send(data, () => resolve()));
  }
}
