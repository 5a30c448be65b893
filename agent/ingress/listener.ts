import { once } from 'node:events';
import {
  createServer,
  IncomingMessage,
  type RequestListener,
  type Server,
  type ServerOptions,
  ServerResponse,
  STATUS_CODES,
} from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { type AddressInfo, Server as NetServer, type Socket } from 'node:net';
import {
  type ErrorCode,
  formatSize,
  type HeaderList,
  UPGRADE_HEADERS,
  HotfnError,
  LIMITS,
  messageOf,
  writeMessage,
} from '../../common';
import { until } from '../system/shutdown';
import { declaredLength } from './bodies';
import { refusalOf, toOriginForm } from './request-checks';

/**
 * Node hands over the connection of any request whose `upgrade` is true, and then reads no body.
 * Only a WebSocket's handshake is meant to be one: an offer of h2c is served as a plain request.
 */
class Request extends IncomingMessage {
  declare asksToUpgrade: boolean | undefined;

  set upgrade(value: boolean) {
    this.asksToUpgrade = value;
  }

  get upgrade(): boolean {
    return this.asksToUpgrade === true && (this.method === 'CONNECT' || isWebSocket(this));
  }
}

/** Not a getter of the request's, because Express replaces its prototype. */
export function isWebSocket(req: IncomingMessage): boolean {
  if (!(req as Request).asksToUpgrade) return false;
  const { method, headers } = req;
  return (
    method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket' && declaredLength(req) === 0
  );
}

/** Sends the 101 of a WebSocket's handshake, and gives the client's connection. */
export function switchProtocols(res: ServerResponse, headers: HeaderList): Socket {
  res.writeHead(101, [...headers, ...UPGRADE_HEADERS]).flushHeaders();
  return res.req.socket;
}

/** No default of Node's may cut a call short: a call's only deadline is its function's timeout. */
const SERVER_OPTIONS: ServerOptions = {
  IncomingMessage: Request,
  requestTimeout: 0,
  headersTimeout: LIMITS.clientSilenceMs,
  // Longer than proxies keep an idle connection, so that it is they who close it.
  keepAliveTimeout: 120_000,
  maxHeaderSize: LIMITS.requestHeadBytes,
};

const BACKLOG = 4096;

/** The last response that each connection has begun on. Those of pipelined requests wait for their turn. */
const latest = new WeakMap<Socket, ServerResponse>();

function noteLatest(this: ServerResponse): void {
  latest.set(this.req.socket, this);
}

/** Node takes the connection from a response once that has been sent. */
function responseOn(socket: Socket): ServerResponse | undefined {
  const res = latest.get(socket);
  return res?.socket ? res : undefined;
}

/** A listening server that can wait for its last responses to leave. */
export class Listener {
  /** Takes each request. It may be replaced. */
  serve: RequestListener;
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(serve: RequestListener, tls?: { cert: Buffer; key: Buffer }) {
    const server = tls
      ? createTlsServer({ ...SERVER_OPTIONS, ...tls })
      : createServer(SERVER_OPTIONS);
    this.serve = serve;
    this.#server = server;
    server.on('request', (req: IncomingMessage, res: ServerResponse) => {
      if (res.socket) latest.set(req.socket, res);
      else res.on('socket', noteLatest);
      const refusal = refusalOf(req);
      if (refusal) {
        const [status, message] = refusal;
        res.writeHead(status, { 'Content-Type': 'application/json', Connection: 'close' });
        res.end(JSON.stringify({ message, code: 'invalid' }));
      } else {
        toOriginForm(req);
        this.serve(req, res);
      }
    });
    server.maxConnections = LIMITS.connections;
    // Their size is bounded. Past a count, Node would drop them unseen, Content-Length among them.
    server.maxHeadersCount = 0;
    server.on('clientError', refuse);
    server.on('upgrade', (req: IncomingMessage, socket: Socket, early: Buffer) => {
      server.emit('request', req, responseToHandshake(req, socket, early));
    });
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    });
  }

  /** Serves a connection that was accepted elsewhere. */
  readonly adopt = (socket: Socket): void => {
    this.#server.emit('connection', socket);
  };

  get hasConnections(): boolean {
    return this.#sockets.size > 0;
  }

  /** Resolves with `host:port`. `inherited` is another process's socket, which listens there already. */
  async listen(host: string, port: number, inherited?: NetServer): Promise<string> {
    try {
      await once(
        inherited
          ? this.#server.listen(inherited, BACKLOG)
          : this.#server.listen({ host, port, backlog: BACKLOG }),
        'listening',
      );
    } catch (error) {
      throw new HotfnError('unavailable', `cannot listen on ${host}:${port}: ${messageOf(error)}`);
    }
    // Failing to accept one connection, as when descriptors run out, must not end the process.
    this.#server.on('error', () => {});
    return `${host.includes(':') ? `[${host}]` : host}:${(this.#server.address() as AddressInfo).port}`;
  }

  /** Gives its listening socket to another process, and then accepts no more. Its connections stay open. */
  async giveAway(send: (socket: NetServer) => Promise<unknown>): Promise<void> {
    await send(this.#server);
    NetServer.prototype.close.call(this.#server);
  }

  closeIdleConnections(): void {
    this.#server.closeIdleConnections();
    // Node takes one that has sent nothing yet to be busy.
    for (const socket of this.#sockets) if (socket.bytesRead === 0) socket.destroy();
  }

  async close(signal: AbortSignal): Promise<void> {
    await until(() => [...this.#sockets].every((socket) => socket.writableLength === 0), signal);
    this.#server.close().closeAllConnections();
  }
}

/** A handshake is routed as any request is, and may get an ordinary response. */
function responseToHandshake(req: IncomingMessage, socket: Socket, early: Buffer): ServerResponse {
  const res = new ServerResponse(req);
  res.shouldKeepAlive = false;
  socket.on('error', () => {});
  // One that is pipelined behind an unanswered request cannot be given the connection.
  if (responseOn(socket)) socket.destroy();
  else res.assignSocket(socket);
  if (early.length > 0) socket.unshift(early);
  socket
    .on('drain', () => res.emit('drain'))
    .on('end', () => res.statusCode === 101 || socket.destroy());
  return res.on('finish', () => socket.destroySoon());
}

const UNREADABLE: Record<string, [status: number, code: ErrorCode, message: string]> = {
  HPE_HEADER_OVERFLOW: [
    431,
    'too_large',
    `the request’s headers are over the limit of ${formatSize(LIMITS.requestHeadBytes)}`,
  ],
  ERR_HTTP_REQUEST_TIMEOUT: [408, 'cancelled', 'the request’s headers stopped short'],
};

/** Answers what is not a request, as Node would, but with the cause. */
function refuse(error: NodeJS.ErrnoException, socket: Socket): void {
  if (socket.writable && !responseOn(socket)?.headersSent) {
    const [status, code, message] = UNREADABLE[error.code ?? ''] ?? [
      400,
      'invalid',
      `the request is not valid HTTP: ${error.message}`,
    ];
    const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\nContent-Type: application/json\r\n`;
    writeMessage(socket, head, JSON.stringify({ message, code }));
  }
  socket.destroy();
}
