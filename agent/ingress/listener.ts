import { once } from 'node:events';
import { type Server, type ServerOptions, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import {
  type ErrorCode,
  formatSize,
  HotfnError,
  LIMITS,
  messageOf,
  writeMessage,
} from '../../common';
import { until } from '../shutdown';

/** No default of Node's may cut a call short: a call's only deadline is its function's timeout. */
export const SERVER_OPTIONS: ServerOptions = {
  requestTimeout: 0,
  headersTimeout: LIMITS.clientSilenceMs,
  // Longer than proxies keep an idle connection, so that it is they who close it.
  keepAliveTimeout: 120_000,
  maxHeaderSize: LIMITS.requestHeadBytes,
};

/** A listening server that can wait for its last responses to leave. */
export class Listener {
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(server: Server) {
    this.#server = server;
    server.maxConnections = LIMITS.connections;
    // Their size is bounded. Past a count, Node would drop them unseen, Content-Length among them.
    server.maxHeadersCount = 0;
    server.on('clientError', refuse);
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    });
  }

  /** Resolves with `host:port`. */
  async listen(host: string, port: number): Promise<string> {
    try {
      await once(this.#server.listen({ host, port, backlog: 4096 }), 'listening');
    } catch (error) {
      throw new HotfnError('unavailable', `cannot listen on ${host}:${port}: ${messageOf(error)}`);
    }
    // Failing to accept one connection, as when descriptors run out, must not end the process.
    this.#server.on('error', () => {});
    return `${host.includes(':') ? `[${host}]` : host}:${(this.#server.address() as AddressInfo).port}`;
  }

  async close(signal: AbortSignal): Promise<void> {
    await until(() => [...this.#sockets].every((socket) => socket.writableLength === 0), signal);
    this.#server.close().closeAllConnections();
  }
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
function refuse(
  error: NodeJS.ErrnoException,
  socket: Socket & { _httpMessage?: ServerResponse },
): void {
  if (socket.writable && !socket._httpMessage?.headersSent) {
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
