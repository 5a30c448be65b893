import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';

// The HTTP side of the Lambda Runtime API: its routes, and the answers that a runtime expects.

const ROUTE =
  /^(?:GET \/2018-06-01\/runtime\/invocation\/(next)|POST \/2018-06-01\/runtime\/(?:(init)\/error|invocation\/([^/]+)\/(response|error)))(?:\?|$)/;
/** A runtime needs one or two. */
const MAX_CONNECTIONS = 32;

export interface RuntimeRequests {
  onNext(res: ServerResponse): void;
  onAnswer(kind: 'response' | 'error', id: string, req: IncomingMessage, res: ServerResponse): void;
  onInitError(req: IncomingMessage, res: ServerResponse): void;
  onNotHttp(): void;
}

/** Serves the connections that one sandbox opens. The driver closes them when the sandbox goes. */
export function serveRuntimeApi(connections: Readable, requests: RuntimeRequests): void {
  const server = createServer({ requireHostHeader: false }, (req, res) => {
    const [, next, init, id = '', kind] = ROUTE.exec(`${req.method} ${req.url}`) ?? [];
    req.on('error', () => {});
    if (next) requests.onNext(res);
    else if (init) requests.onInitError(req, res);
    else if (kind) requests.onAnswer(kind as 'response' | 'error', id, req, res);
    else refuse(res, 404, 'NotFound', 'hotfn serves only next, response, error and init/error');
  });
  // A connection is idle for as long as the function works.
  server.keepAliveTimeout = 0;
  server.on('clientError', (error: NodeJS.ErrnoException, socket) => {
    const isNotHttp = error.code?.startsWith('HPE_') && error.code !== 'HPE_INVALID_EOF_STATE';
    if (isNotHttp) requests.onNotHttp();
    socket.destroy();
  });
  let open = 0;
  connections.on('data', (socket: Socket) => {
    if (open >= MAX_CONNECTIONS) socket.destroy();
    if (socket.destroyed) return;
    open++;
    socket.once('close', () => open--);
    server.emit('connection', socket);
  });
}

export function accept(res: ServerResponse): void {
  sendJson(res, 202, '{"status":"OK"}');
}

export function refuse(
  res: ServerResponse,
  status: number,
  errorType: string,
  errorMessage: string,
): void {
  sendJson(res, status, JSON.stringify({ errorMessage, errorType }));
}

function sendJson(res: ServerResponse, status: number, json: string): void {
  const length = String(Buffer.byteLength(json));
  res.writeHead(status, ['Content-Type', 'application/json', 'Content-Length', length]).end(json);
}
