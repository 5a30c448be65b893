import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Dispatch,
  findHeader,
  type HeaderList,
  HotfnError,
  KB,
  type ReplySink,
} from '../../common';
import type { Endpoint, Sandbox } from '../drivers/driver';
import { readPastFailedWrites } from './early-reply';
import { type Channel, ChannelClosed, type Format, isAnswered, type Outcome } from './format';
import { HttpExchange } from './http-exchange';
import type { HeadReader } from './reply-head';
import { socketReader } from './socket-reader';

/** No server closes a connection that has been idle for less than this. */
const SURELY_OPEN_MS = 1000;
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

type SocketWire = { input: Socket; output: Socket };

/** The call that a channel has. */
interface Turn {
  readonly call: Dispatch;
  readonly sink: ReplySink;
  readonly outcome: Outcome;
  readonly head: string;
  /** Whether the connection was made for it, so that another would do no better. */
  isFresh: boolean;
  restoreWrites: (() => void) | undefined;
}

type Body = Dispatch['request']['body'];
const isOneWrite = (body: Body): boolean => Buffer.isBuffer(body) && body.length <= ONE_WRITE_BYTES;
const isOneRead = (head: string, body: Body): boolean =>
  Buffer.isBuffer(body) && head.length + body.length <= ONE_READ_BYTES;

/**
 * EPIPE on a request that was one write means that none of it arrived. ECONNRESET means that the peer
 * left some unread, which is all of a request that any server reads in one go.
 */
function wasUnread({ errored }: Socket, { call: { request }, head }: Turn): boolean {
  const { code } = (errored ?? {}) as NodeJS.ErrnoException;
  return code === 'EPIPE' ? isOneWrite(request.body) : !!code && isOneRead(head, request.body);
}

/** HTTP/1.1 over one connection at a time to a sandbox's socket. */
class SocketChannel implements Channel {
  readonly cooldownMs = 0;
  readonly #endpoint: Endpoint;
  readonly #dialect: Dialect;
  #socket: Socket | undefined;
  #lastUsed = 0;
  #lastHeaders: HeaderList = [];
  /** The latest connection, even once it has closed. */
  #wire: SocketWire | undefined;
  #turn: Turn | undefined;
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

  goAway(silentMs: number): void {
    this.#exchange?.goAway(silentMs);
  }

  /** Replaces the connection. Fails as the endpoint's `connect` does. */
  async #connect(): Promise<Socket> {
    this.#disconnect();
    const socket = await this.#endpoint.connect(socketReader((chunk) => this.#read(chunk)));
    starting.delete(this.#endpoint);
    this.#socket = socket;
    this.#wire = { input: socket, output: socket };
    this.#lastUsed = performance.now();
    return socket.on('close', () => {
      if (this.#socket !== socket) return;
      this.#socket = undefined;
      const exchange = this.#exchange;
      if (exchange?.endsAtClose && !socket.errored) exchange.finish();
      else exchange?.fail(new ChannelClosed());
    });
  }

  send(call: Dispatch, sink: ReplySink, outcome: Outcome): void {
    const socket = this.#socket;
    const head = this.#dialect.requestHead(call);
    const turn = { call, sink, outcome, head, isFresh: false, restoreWrites: undefined };
    if (socket?.writable && this.#mayReuse(turn)) this.#send(socket, turn);
    else void this.#reconnectAndSend(turn);
  }

  close(error: Error): void {
    // One that was ended in good order can be used again.
    if (!isAnswered(error)) this.#closedBy = error;
    this.#exchange?.fail(error);
    this.#disconnect();
  }

  /**
   * A peer may close an idle connection just as a request is sent on it. That does no harm where the
   * request can be sent again, which a relay in between would not let us know.
   */
  #mayReuse({ call: { request }, head }: Turn): boolean {
    if (!this.#dialect.isPlainHttp && isOneRead(head, request.body)) return true;
    const idleMs = performance.now() - this.#lastUsed;
    if (idleMs <= SURELY_OPEN_MS) return true;
    const announced = /timeout=(\d+)/.exec(findHeader(this.#lastHeaders, 'keep-alive') ?? '')?.[1];
    return idleMs <= Number(announced) * 1000 - SURELY_OPEN_MS;
  }

  async #reconnectAndSend(turn: Turn): Promise<void> {
    const socket = await this.#connectWhenAccepted();
    turn.isFresh = true;
    if (socket && !this.#closedBy) return this.#send(socket, turn);
    socket?.destroy();
    turn.outcome.settle(this.#closedBy ?? new ChannelClosed(true));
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

  #send(socket: Socket, turn: Turn): void {
    const { call, sink, head } = turn;
    if (!isOneWrite(call.request.body)) turn.restoreWrites = readPastFailedWrites(socket);
    const wire = this.#wire as SocketWire;
    const exchange = new HttpExchange(wire, sink, this.#dialect.headReader(call), this.#settle);
    this.#turn = turn;
    this.#exchange = exchange;
    exchange.send(head, call, this.#dialect.isPlainHttp);
  }

  readonly #settle = (error?: Error): void => {
    const exchange = this.#exchange as HttpExchange;
    const turn = this.#turn as Turn;
    const { input: socket } = this.#wire as SocketWire;
    this.#exchange = this.#turn = undefined;
    this.#lastUsed = performance.now();
    this.#lastHeaders = exchange.headers;
    turn.restoreWrites?.();
    if (!exchange.keepAlive || !exchange.sent || socket.writableLength > 0) this.#disconnect();
    if (!(error instanceof ChannelClosed) || exchange.heard || !wasUnread(socket, turn)) {
      turn.outcome.settle(error);
    } else if (turn.isFresh) turn.outcome.settle(new ChannelClosed(true));
    else void this.#reconnectAndSend(turn);
  };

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
