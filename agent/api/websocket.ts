import type { IncomingMessage, ServerResponse } from 'node:http';
import { type WebSocket, WebSocketServer } from 'ws';
import { HotfnError } from '../../common';
import { isWebSocket } from '../ingress/listener';

/** Pings keep proxies from closing a silent connection, and show when its client's machine has gone. */
const PING_MS = 5000;

/** Turns a management request into a WebSocket for `serve`, and resolves when that has closed. */
export async function acceptWebSocket(
  req: IncomingMessage,
  res: ServerResponse,
  maxPayload: number,
  serve: (client: WebSocket) => Promise<void>,
): Promise<void> {
  if (!isWebSocket(req)) throw new HotfnError('invalid', 'this route takes a WebSocket');
  const { socket } = req;
  res.detachSocket(socket);
  // Whatever is written to the response from now on goes nowhere.
  res.writeHead(101);
  const server = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
  await new Promise<void>((resolve) => {
    socket.once('close', resolve);
    server.handleUpgrade(req, socket, Buffer.alloc(0), (client) => {
      const pings = setInterval(() => client.ping(), PING_MS);
      void serve(client).finally(() => clearInterval(pings));
    });
  });
}
