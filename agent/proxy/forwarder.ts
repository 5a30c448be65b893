import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import type { Stream } from 'node:stream';
import { createProxyServer } from 'http-proxy';
import {
  eachHeader,
  endToEnd,
  filterHeaders,
  type HeaderList,
  HotfnError,
  LIMITS,
  NOT_RUN_HEADER,
} from '../../common';
import { type Bodies, declaredLength, whenOver } from '../ingress/bodies';
import type { TrustedProxies } from '../ingress/trusted-proxies';
import { choose } from './balancer';
import type { Members } from './members';
import type { Upstream } from './upstream';

const CONNECT_TIMEOUT_MS = 2000;
const FORWARDING = /^(forwarded|x-real-ip|x-forwarded-(for|host|port|prefix|proto))$/;
const NOT_RUN = NOT_RUN_HEADER.toLowerCase();

interface Exchange {
  req: IncomingMessage;
  res: ServerResponse;
  headers: HeaderList;
  /** A small body, held so that it can be sent again. A larger one streams from `req`. */
  body: Buffer | undefined;
}

/** Sends a request to an agent, and to another only if it cannot have run on the first. */
export class Forwarder {
  readonly #proxy = createProxyServer({ selfHandleResponse: true });
  readonly #members: Members;
  readonly #bodies: Bodies;
  readonly #proxies: TrustedProxies;
  readonly #spillAt: number;

  constructor(members: Members, bodies: Bodies, proxies: TrustedProxies, spillAt: number) {
    this.#members = members;
    this.#bodies = bodies;
    this.#proxies = proxies;
    this.#spillAt = spillAt;
  }

  /** Resolves when the response has ended. */
  async forward(req: IncomingMessage, res: ServerResponse, key: string): Promise<void> {
    const length = declaredLength(req);
    const headers = [
      ...filterHeaders(endToEnd(req.rawHeaders), (name) => !FORWARDING.test(name)),
      ...this.#forwardingHeaders(req),
      ...(length === undefined
        ? ['Transfer-Encoding', 'chunked']
        : ['Content-Length', String(length)]),
    ];
    const isSmall = (length ?? Infinity) <= LIMITS.smallBodyBytes;
    const body = isSmall ? await this.#bodies.read(req, res, LIMITS.smallBodyBytes) : undefined;

    // Given `Expect`, http-proxy would send its own version of the head before `restore` could run.
    req.headers = {};

    for (let untried = this.#members.ready; !req.socket.destroyed;) {
      const upstream = choose(untried, key, this.#spillAt);
      if (!upstream) throw new HotfnError('busy', 'no agent is ready');
      untried = untried.filter((other) => other !== upstream && other.ready);
      upstream.inFlight++;
      try {
        if (await this.#send({ req, res, headers, body }, upstream, untried.length > 0)) return;
      } finally {
        upstream.inFlight--;
      }
    }
  }

  #forwardingHeaders(req: IncomingMessage): HeaderList {
    const [, scheme = '', host = '', prefix] =
      /^(\w+):\/\/([^/]*)(.*)/.exec(this.#proxies.origin(req)) ?? [];
    const headers = [
      'X-Forwarded-For',
      this.#proxies.clientAddress(req),
      'X-Forwarded-Proto',
      scheme,
      'X-Forwarded-Host',
      host,
    ];
    return prefix ? [...headers, 'X-Forwarded-Prefix', prefix] : headers;
  }

  /** Resolves with false if the request is known not to have run, and can still be sent. */
  #send(exchange: Exchange, upstream: Upstream, hasOthers: boolean): Promise<boolean> {
    const { req, res, headers, body } = exchange;
    return new Promise((resolve, reject) => {
      let connected = false;
      const onError = (): void => {
        if (connected)
          return reject(new HotfnError('agent_lost', 'the agent was lost; the call may have run'));
        this.#members.exclude(upstream);
        resolve(false);
      };
      // http-proxy pipes the body from this. No byte leaves the client until an agent is connected.
      const pipe = (outgoing: ClientRequest): void => {
        whenConnected(outgoing, () => {
          connected = true;
          if (body) outgoing.end(body);
          else req.pipe(outgoing).flushHeaders();
        });
      };
      upstream.connections.onRequest = (outgoing) => {
        restore(outgoing, req.url ?? '/', headers);
        const stopWatching = whenOver(res, () => {
          if (!res.writableFinished || !outgoing.writableEnded) outgoing.destroy();
          resolve(true);
        });
        outgoing.once('error', () => connected || stopWatching());
        outgoing.once('response', (answer) => {
          if (!(body && hasOthers && didNotRun(answer))) return relay(answer, res);
          stopWatching();
          answer.resume();
          resolve(false);
        });
      };
      const options = { target: upstream.address, agent: upstream.connections, ignorePath: true };
      this.#proxy.web(req, res, { ...options, buffer: { pipe } as unknown as Stream }, onError);
    });
  }
}

/** An agent that is busy, or cannot start the function, says so under its contract's own status. */
function didNotRun({ statusCode = 0, headers }: IncomingMessage): boolean {
  return statusCode >= 400 && headers[NOT_RUN] !== undefined;
}

/** http-proxy tidies the path, joins repeated headers, and drops a DELETE's chunked framing. */
function restore(outgoing: ClientRequest, path: string, headers: HeaderList): void {
  outgoing.path = path;
  for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
  eachHeader(headers, (name, value) => outgoing.appendHeader(name, value));
  if (!outgoing.hasHeader('host')) outgoing.setHeader('Host', 'localhost');
}

function whenConnected(outgoing: ClientRequest, then: () => void): void {
  outgoing.once('socket', (socket) => {
    if (!socket.connecting) return then();
    const timer = setTimeout(
      () => outgoing.destroy(new Error('connecting timed out')),
      CONNECT_TIMEOUT_MS,
    );
    socket
      .once('close', () => clearTimeout(timer))
      .once('connect', () => {
        clearTimeout(timer);
        then();
      });
  });
}

function relay(answer: IncomingMessage, res: ServerResponse): void {
  const length = answer.headers['content-length'];
  const headers = endToEnd(answer.rawHeaders);
  res.writeHead(
    answer.statusCode ?? 502,
    length ? [...headers, 'Content-Length', length] : headers,
  );
  // An agent that dies in mid-body must not leave the client waiting.
  answer.on('error', () => res.destroy()).pipe(res);
}
