import { connect, type LookupFunction, type Socket } from 'node:net';
import { HotfnError, type ReplySink } from '../../common';
import { HttpExchange, type Outgoing } from '../formats/http-exchange';
import type { HeadReader } from '../formats/reply-head';
import { socketReader } from '../formats/socket-reader';

const CONNECT_TIMEOUT_MS = 2000;
/** Agents keep an idle connection for longer, so they never close one just as it is reused. */
const IDLE_MS = 60_000;
const MAX_IDLE = 1024;

export interface Address {
  host: string;
  port: number;
  lookup: LookupFunction;
}

/** A connection to an agent, which carries one request at a time. */
export class Connection {
  readonly socket: Socket;
  idleSince = 0;
  #exchange: HttpExchange | undefined;

  constructor(address: Address | { path: string }) {
    const onread = socketReader((chunk) => this.#read(chunk));
    this.socket = connect({ ...address, noDelay: true, onread });
    this.socket.on('error', () => {});
    this.socket.on('close', () => {
      if (this.#exchange?.endsAtClose) this.#exchange.finish();
      else
        this.#exchange?.fail(
          new HotfnError('agent_lost', 'the agent was lost; the call may have run'),
        );
    });
  }

  /** After this the socket is closed, unless it can carry another request. */
  exchange(head: string, outgoing: Outgoing, sink: ReplySink, readHead: HeadReader): Promise<void> {
    const { socket } = this;
    return new Promise((resolve, reject) => {
      const wire = { input: socket, output: socket };
      const exchange = new HttpExchange(wire, sink, readHead, (error) => {
        this.#exchange = undefined;
        const isInStep = !error && exchange.keepAlive && exchange.sent;
        if (!isInStep || socket.writableLength > 0) socket.destroy();
        if (error) reject(error);
        else resolve();
      });
      this.#exchange = exchange;
      exchange.send(head, outgoing, true);
    });
  }

  #read(chunk: Buffer): void {
    const exchange = this.#exchange;
    const surplus = exchange ? exchange.push(chunk) : chunk;
    if (surplus?.length) this.socket.destroy();
    if (surplus) exchange?.finish();
  }
}

/** The connections to one agent. */
export class Connections {
  readonly #address: Address;
  readonly #all = new Set<Connection>();
  /** A stack, so that those at the bottom grow old and are closed. */
  readonly #idle: Connection[] = [];

  constructor(address: Address) {
    this.#address = address;
  }

  reuse(): Connection | undefined {
    for (let connection; (connection = this.#idle.pop());) {
      if (connection.socket.writable && Date.now() - connection.idleSince < IDLE_MS)
        return connection;
      connection.socket.destroy();
    }
    return undefined;
  }

  /** Gives `undefined` if the agent cannot be reached. */
  open(): Promise<Connection | undefined> {
    const connection = new Connection(this.#address);
    const { socket } = connection;
    const timer = setTimeout(() => socket.destroy(), CONNECT_TIMEOUT_MS);
    this.#all.add(connection);
    return new Promise<Connection | undefined>((resolve) => {
      socket.once('connect', () => resolve(connection));
      socket.once('close', () => {
        this.#all.delete(connection);
        resolve(undefined);
      });
    }).finally(() => clearTimeout(timer));
  }

  release(connection: Connection): void {
    connection.idleSince = Date.now();
    if (connection.socket.writable && this.#idle.length < MAX_IDLE) this.#idle.push(connection);
    else connection.socket.destroy();
  }

  dropIdle(): void {
    for (const { socket } of this.#idle.splice(0)) socket.destroy();
  }

  /** Also fails the requests in flight. */
  destroy(): void {
    for (const { socket } of this.#all) socket.destroy();
  }
}
