import type { OnReadOpts, Socket } from 'node:net';
import { type Dispatch, KB, type ReplySink } from '../../common';
import type { Endpoint } from '../drivers/driver';
import { type Channel, ChannelClosed } from './format';
import { type HeadReader, HttpExchange } from './http-exchange';

/** Servers close idle connections after a few seconds. We never race with that. */
const REUSE_WITHIN_MS = 1000;
/** A request up to this size goes out in one write. */
const ONE_WRITE_BYTES = 16 * KB;
/** The smallest buffer that servers read into, less our framing. */
const ONE_READ_BYTES = 4 * KB - 32;
/** About what a unix socket holds. */
const READ_BYTES = 256 * KB;

export interface Dialect {
  requestHead(call: Dispatch): string;
  headReader(call: Dispatch): HeadReader;
}

/** HTTP/1.1 over one connection at a time to a sandbox's socket. */
export class SocketChannel implements Channel {
  readonly cooldownMs = 0;
  readonly #endpoint: Endpoint;
  readonly #dialect: Dialect;
  #socket: Socket | undefined;
  #lastUsed = 0;
  #exchange: HttpExchange | undefined;
  #closedBy: Error | undefined;

  constructor(endpoint: Endpoint, dialect: Dialect) {
    this.#endpoint = endpoint;
    this.#dialect = dialect;
  }

  /** Replaces the connection. Fails as the endpoint's `connect` does. */
  async connect(): Promise<Socket> {
    this.#disconnect();
    const socket = await this.#endpoint.connect(reader((chunk) => this.#read(chunk)));
    this.#socket = socket;
    this.#lastUsed = performance.now();
    return socket.on('close', () => {
      if (this.#socket !== socket) return;
      this.#socket = undefined;
      const exchange = this.#exchange;
      if (exchange?.endsAtClose && !socket.errored) exchange.finish();
      else exchange?.fail(new ChannelClosed());
    });
  }

  exchange(call: Dispatch, sink: ReplySink): Promise<void> {
    const socket = this.#socket;
    if (!socket?.writable || performance.now() - this.#lastUsed > REUSE_WITHIN_MS) {
      return this.#reconnectAndSend(call, sink);
    }
    return new Promise((resolve, reject) => {
      this.#send(socket, call, sink, (error) => {
        if (!error) resolve();
        else if (error instanceof ChannelClosed && error.unsent)
          resolve(this.#reconnectAndSend(call, sink));
        else reject(error);
      });
    });
  }

  close(error: Error): void {
    this.#closedBy = error;
    this.#exchange?.fail(error);
    this.#disconnect();
  }

  async #reconnectAndSend(call: Dispatch, sink: ReplySink): Promise<void> {
    const socket = await this.connect().catch(() => undefined);
    if (this.#closedBy || !socket) {
      socket?.destroy();
      throw this.#closedBy ?? new ChannelClosed(true);
    }
    await new Promise<void>((resolve, reject) => {
      this.#send(socket, call, sink, (error) => (error ? reject(error) : resolve()));
    });
  }

  #send(socket: Socket, call: Dispatch, sink: ReplySink, settle: (error?: Error) => void): void {
    const head = this.#dialect.requestHead(call);
    const wire = { input: socket, output: socket };
    const exchange = new HttpExchange(wire, sink, this.#dialect.headReader(call), (error) => {
      this.#exchange = undefined;
      this.#lastUsed = performance.now();
      if (!exchange.keepAlive || !exchange.sent || socket.writableLength > 0) this.#disconnect();
      // EPIPE on a request that was one write means that none of it arrived. ECONNRESET means that
      // the peer left some unread, which is all of a request that any server reads in one go.
      const { body } = call.request;
      const { code } = (socket.errored ?? {}) as NodeJS.ErrnoException;
      const most = code === 'EPIPE' ? ONE_WRITE_BYTES : ONE_READ_BYTES - head.length;
      const unread = code && Buffer.isBuffer(body) && body.length <= most && !exchange.heard;
      if (error instanceof ChannelClosed && unread) settle(new ChannelClosed(true));
      else settle(error);
    });
    this.#exchange = exchange;
    exchange.send(head, call);
  }

  #read(chunk: Buffer): void {
    const exchange = this.#exchange;
    const surplus = exchange ? exchange.push(chunk) : chunk;
    if (!surplus) return;
    // Stray bytes belong to this connection, so a new one is clean. Nothing is misdelivered.
    if (surplus.length > 0) this.#disconnect();
    exchange?.finish();
  }

  #disconnect(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    socket?.destroy();
  }
}

/**
 * Reads into a buffer of its own. Node would allocate 64 KB for each read, however short the reply,
 * and take a long one in many more steps. A short read is copied out, and a long one keeps the buffer.
 */
function reader(onChunk: (chunk: Buffer) => void): OnReadOpts {
  let buffer = Buffer.allocUnsafeSlow(READ_BYTES);
  return {
    buffer: () => buffer,
    callback(size) {
      const isLong = size > READ_BYTES / 2;
      const chunk = isLong ? buffer.subarray(0, size) : Buffer.allocUnsafe(size);
      if (isLong) buffer = Buffer.allocUnsafeSlow(READ_BYTES);
      else buffer.copy(chunk, 0, 0, size);
      onChunk(chunk);
      return true;
    },
  };
}
