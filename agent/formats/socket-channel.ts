import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Dispatch, HotfnError, KB, type ReplySink } from '../../common';
import type { Endpoint, Sandbox } from '../drivers/driver';
import { readPastFailedWrites } from './early-reply';
import { type Channel, ChannelClosed, type Format, isAnswered } from './format';
import { HttpExchange } from './http-exchange';
import type { HeadReader } from './reply-head';
import { socketReader } from './socket-reader';

/** Servers close idle connections after a few seconds. We never race with that. */
const REUSE_WITHIN_MS = 1000;
/** A request up to this size goes out in one write. */
const ONE_WRITE_BYTES = 16 * KB;
/** The smallest buffer that servers read into, less our framing. */
const ONE_READ_BYTES = 4 * KB - 32;
/** How soon to connect again to a server whose backlog is full. */
const BACKLOG_RETRY_MS = 5;

/** Endpoints that have yet to accept a connection, each with whether its time to start is over. */
const starting = new WeakMap<Endpoint, () => boolean>();

export interface Dialect {
  requestHead(call: Dispatch): string;
  headReader(call: Dispatch): HeadReader;
  /** The request has its client's own method, and may be a HEAD or ask for an upgrade. */
  readonly isPlainHttp?: boolean;
}

/** A format that speaks HTTP to a sandbox's endpoint, with a connection for each call in flight. */
export function socketFormat(io: Format['io'], dialect: Dialect): Format {
  const addChannel = (sandbox: Sandbox): Channel => new SocketChannel(endpointOf(sandbox), dialect);
  return {
    io,
    callsPerContainer: 'concurrent',
    addChannel,
    async open(sandbox, _events, isOver) {
      const endpoint = endpointOf(sandbox);
      while (!isOver()) {
        try {
          await endpoint.probe();
          starting.set(endpoint, isOver);
          return addChannel(sandbox);
        } catch (error) {
          if (error instanceof HotfnError) throw new HotfnError('start_failed', error.message);
          await endpoint.waitToRetry(error as NodeJS.ErrnoException);
        }
      }
      throw new ChannelClosed(true);
    },
  };
}

function endpointOf({ endpoint }: Sandbox): Endpoint {
  if (!endpoint) throw new TypeError('the sandbox has no endpoint');
  return endpoint;
}

/** HTTP/1.1 over one connection at a time to a sandbox's socket. */
class SocketChannel implements Channel {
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

  get isUpgraded(): boolean {
    return this.#exchange?.isUpgraded ?? false;
  }

  get waitsForClient(): boolean {
    return this.#exchange?.waitsForClient ?? false;
  }

  /** Replaces the connection. Fails as the endpoint's `connect` does. */
  async #connect(): Promise<Socket> {
    this.#disconnect();
    const socket = await this.#endpoint.connect(socketReader((chunk) => this.#read(chunk)));
    starting.delete(this.#endpoint);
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
    // One that was ended in good order can be used again.
    if (!isAnswered(error)) this.#closedBy = error;
    this.#exchange?.fail(error);
    this.#disconnect();
  }

  async #reconnectAndSend(call: Dispatch, sink: ReplySink): Promise<void> {
    const socket = await this.#connectWhenAccepted();
    if (this.#closedBy || !socket) {
      socket?.destroy();
      throw this.#closedBy ?? new ChannelClosed(true);
    }
    await new Promise<void>((resolve, reject) => {
      this.#send(socket, call, sink, (error) => (error ? reject(error) : resolve()));
    });
  }

  async #connectWhenAccepted(): Promise<Socket | undefined> {
    while (!this.#closedBy) {
      try {
        return await this.#connect();
      } catch (error) {
        if (error instanceof HotfnError) break;
        // A socket's file is there a moment before it listens, or before it is opened to others.
        const isEarly = starting.get(this.#endpoint)?.() === false;
        if (!isEarly && (error as NodeJS.ErrnoException).code !== 'EAGAIN') break;
        await sleep(BACKLOG_RETRY_MS);
      }
    }
    return undefined;
  }

  #send(socket: Socket, call: Dispatch, sink: ReplySink, settle: (error?: Error) => void): void {
    const head = this.#dialect.requestHead(call);
    const wire = { input: socket, output: socket };
    const { body } = call.request;
    const isOneWrite = Buffer.isBuffer(body) && body.length <= ONE_WRITE_BYTES;
    const restoreWrites = isOneWrite ? undefined : readPastFailedWrites(socket);
    const exchange = new HttpExchange(wire, sink, this.#dialect.headReader(call), (error) => {
      restoreWrites?.();
      this.#exchange = undefined;
      this.#lastUsed = performance.now();
      if (!exchange.keepAlive || !exchange.sent || socket.writableLength > 0) this.#disconnect();
      // EPIPE on a request that was one write means that none of it arrived. ECONNRESET means that
      // the peer left some unread, which is all of a request that any server reads in one go.
      const { code } = (socket.errored ?? {}) as NodeJS.ErrnoException;
      const most = code === 'EPIPE' ? ONE_WRITE_BYTES : ONE_READ_BYTES - head.length;
      const unread = code && isOneWrite && body.length <= most && !exchange.heard;
      if (error instanceof ChannelClosed && unread) settle(new ChannelClosed(true));
      else settle(error);
    });
    this.#exchange = exchange;
    exchange.send(head, call, this.#dialect.isPlainHttp);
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
