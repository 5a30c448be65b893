import { closeSync, mkdirSync, openSync } from 'node:fs';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import {
  endToEnd,
  filterHeaders,
  findHeader,
  headerLines,
  HotfnError,
  UPGRADE_HEADERS,
} from '../../common';
import { AGENT_SOCKET_NAME, AgentSocket } from '../drivers/agent-socket';
import { declaredLength, whenOver } from '../ingress/bodies';
import { isWebSocket, Listener } from '../ingress/listener';
import { Connection } from '../proxy/connections';
import { readHead, Response } from '../proxy/forwarder';

// A unix socket in the data folder, which only the agent's own user can reach. On it an agent is asked
// to restart, and is sent the requests that still come to the agent which it has replaced.

/** Says where a forwarded request came in. */
const ORIGIN_HEADER = 'hotfn-forwarded';

/** `public` is the agent's port, and `nested` the socket in a function's container. */
export type Door = 'public' | 'nested';

interface Origin {
  door: Door;
  remoteAddress?: string;
  localPort?: number;
}

const folderIn = (dataDir: string): string => join(dataDir, 'control', 'socket');

/** Gives `use` a path to the socket that is short enough, however long the data folder's is. */
export async function withControlPath<Result>(
  dataDir: string,
  use: (path: string) => Promise<Result>,
): Promise<Result> {
  const descriptor = openSync(folderIn(dataDir), 'r');
  const folder = process.platform === 'linux' ? `/proc/self/fd/${descriptor}` : folderIn(dataDir);
  try {
    return await use(join(folder, AGENT_SOCKET_NAME));
  } finally {
    closeSync(descriptor);
  }
}

/** Takes the socket over from any earlier agent. */
export async function openControl(
  dataDir: string,
  serve: Record<Door | 'own', RequestListener>,
): Promise<AgentSocket> {
  mkdirSync(folderIn(dataDir), { recursive: true, mode: 0o700 });
  const socket = await AgentSocket.open(join(dataDir, 'control'), folderIn(dataDir));
  const listener = new Listener((req, res) => {
    const origin = req.headers[ORIGIN_HEADER];
    if (origin === undefined) return serve.own(req, res);
    const { door, remoteAddress, localPort } = JSON.parse(String(origin)) as Origin;
    delete req.headers[ORIGIN_HEADER];
    req.rawHeaders = filterHeaders(req.rawHeaders, (name) => name !== ORIGIN_HEADER);
    // Each connection carries one request.
    Object.defineProperties(req.socket, {
      remoteAddress: { value: remoteAddress },
      localPort: { value: localPort },
    });
    serve[door](req, res);
  });
  socket.accepted.on('data', listener.adopt);
  return socket;
}

/** Has the agent that serves now answer a request. `body` is what has been taken from `req` already. */
export async function forward(
  dataDir: string,
  door: Door,
  req: IncomingMessage,
  res: ServerResponse,
  body: Buffer | Readable = req,
): Promise<void> {
  const { method = 'GET', url = '/', socket } = req;
  const upgrade = isWebSocket(req);
  const length = declaredLength(req);
  const origin: Origin = { door, remoteAddress: socket.remoteAddress, localPort: socket.localPort };
  const headers = filterHeaders(endToEnd(req.rawHeaders), (name) => name !== ORIGIN_HEADER);
  headers.push(ORIGIN_HEADER, JSON.stringify(origin), ...(upgrade ? UPGRADE_HEADERS : []));
  if (findHeader(headers, 'host') === undefined) headers.push('Host', 'localhost');
  // The client's next connection goes straight to the new agent.
  res.shouldKeepAlive = false;
  const connection = await withControlPath(dataDir, async (path) => {
    const opened = new Connection({ path });
    await new Promise((resolve) => opened.socket.once('connect', resolve).once('close', resolve));
    return opened;
  });
  if (connection.socket.destroyed)
    throw new HotfnError('unavailable', 'the new agent cannot be reached');
  const request = { method, body: length === 0 ? Buffer.alloc(0) : body, length, upgrade };
  const head = `${method} ${url} HTTP/1.1\r\n${headerLines(headers)}`;
  await connection
    .exchange(
      head,
      { request, onClientGone: (listener) => whenOver(res, listener) },
      new Response(res),
      readHead,
    )
    .finally(() => connection.socket.destroy());
}
