import type { IncomingMessage, ServerResponse } from 'node:http';
import { Writable } from 'node:stream';
import {
  endToEnd,
  findHeader,
  headerLines,
  HotfnError,
  LIMITS,
  messageOf,
  NOT_RUN_HEADER,
  type ReplyHead,
  replyHeaders,
  type ReplySink,
  ROUTES_HEADER,
  UPGRADE_HEADERS,
} from '../../common';
import type { Outgoing } from '../formats/http-exchange';
import type { HeadReader } from '../formats/reply-head';
import { type Bodies, declaredLength, whenOver } from '../ingress/bodies';
import { isWebSocket, switchProtocols } from '../ingress/listener';
import { beginStream, sendWhole } from '../ingress/respond';
import type { TrustedProxies } from '../ingress/trusted-proxies';
import { type Span, type Tracer, withSpan } from '../telemetry/tracing';
import { choose } from './balancer';
import type { Members } from './members';

const NOT_RUN = NOT_RUN_HEADER.toLowerCase();

export const readHead: HeadReader = (status, headers, statedLength) => ({
  status,
  headers: replyHeaders(status, headers),
  statedLength,
});

/** Passes an agent's response on to the client, unless it is a refusal that another agent may not give. */
export class Response implements ReplySink {
  mayTryAnother = false;
  wasRefused = false;
  readonly #res: ServerResponse;

  constructor(res: ServerResponse) {
    this.#res = res;
  }

  whole(head: ReplyHead, body: Buffer): void {
    if (!this.#isRefusal(head)) sendWhole(this.#res, head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    if (!this.#isRefusal(head)) return beginStream(this.#res, head, length);
    return new Writable({ write: (_chunk, _encoding, done) => done() });
  }

  upgrade({ headers }: ReplyHead) {
    return switchProtocols(this.#res, headers);
  }

  /** An agent that is busy, or cannot start the function, says so under its contract's own status. */
  #isRefusal({ status, headers }: ReplyHead): boolean {
    this.wasRefused =
      this.mayTryAnother && status >= 400 && findHeader(headers, NOT_RUN) !== undefined;
    return this.wasRefused;
  }
}

/** Sends a request to an agent, and to another only if it cannot have run on the first. */
export class Forwarder {
  readonly #members: Members;
  readonly #bodies: Bodies;
  readonly #proxies: TrustedProxies;
  readonly #spillAt: number;

  readonly #tracer: Tracer | undefined;

  constructor(
    members: Members,
    bodies: Bodies,
    proxies: TrustedProxies,
    spillAt: number,
    tracer?: Tracer,
  ) {
    this.#tracer = tracer;
    this.#members = members;
    this.#bodies = bodies;
    this.#proxies = proxies;
    this.#spillAt = spillAt;
  }

  /** Resolves when the agent's response has ended. With `onlyCalls`, the agent serves it no management. */
  forward(
    req: IncomingMessage,
    res: ServerResponse,
    key: string,
    onlyCalls = false,
  ): Promise<void> {
    const span = this.#tracer?.start(req.method ?? 'GET', 'server', req.rawHeaders);
    const forwarded = this.#forward(req, res, key, onlyCalls, span);
    return span?.isSampled ? endWith(forwarded, span, res) : forwarded;
  }

  async #forward(
    req: IncomingMessage,
    res: ServerResponse,
    key: string,
    onlyCalls: boolean,
    span?: Span,
  ): Promise<void> {
    const { method = 'GET', url = '/' } = req;
    const upgrade = isWebSocket(req);
    let headers = this.#proxies.forward(req, endToEnd(req.rawHeaders));
    if (span) headers = withSpan(headers, span);
    if (findHeader(headers, 'host') === undefined) headers.push('Host', 'localhost');
    if (onlyCalls) headers.push(ROUTES_HEADER, 'calls');
    if (upgrade) headers.push(...UPGRADE_HEADERS);
    const head = `${method} ${url} HTTP/1.1\r\n${headerLines(headers)}`;
    // A small body is held, so that it can be sent again. No byte of a larger one leaves the client
    // until an agent is connected.
    const length = declaredLength(req);
    const isSmall = (length ?? Infinity) <= LIMITS.smallBodyBytes;
    const body = isSmall ? await this.#bodies.read(req, res, LIMITS.smallBodyBytes) : req;
    const outgoing: Outgoing = {
      request: { method, body, length, upgrade },
      onClientGone: (listener) => whenOver(res, listener),
    };
    const response = new Response(res);

    for (let untried = this.#members.ready; ;) {
      const upstream = choose(untried, key, this.#spillAt);
      if (!upstream) throw new HotfnError('busy', 'no agent is ready');
      untried = untried.filter((other) => other !== upstream && other.ready);
      const { connections } = upstream;
      upstream.inFlight++;
      const connection = connections.reuse() ?? (await connections.open());
      try {
        if (req.socket.destroyed) return;
        if (!connection) {
          this.#members.exclude(upstream);
          continue;
        }
        if (span?.isSampled) span.describe({ 'hotfn.agent': upstream.url });
        response.mayTryAnother = isSmall && untried.length > 0;
        await connection.exchange(head, outgoing, response, readHead);
        if (!response.wasRefused) return;
      } catch (error) {
        // Its other connections may be dead too, though their closing has yet to reach us.
        if (HotfnError.from(error).code === 'agent_lost') connections.dropIdle();
        throw error;
      } finally {
        upstream.inFlight--;
        if (connection) connections.release(connection);
      }
    }
  }
}

/** The path is left out, because it may hold a caller's secret. The agent's span has the route. */
async function endWith(forwarded: Promise<void>, span: Span, res: ServerResponse): Promise<void> {
  const { method, headers, socket } = res.req;
  span.describe({
    'http.request.method': method,
    'server.address': headers.host,
    'url.scheme': 'encrypted' in socket ? 'https' : 'http',
  });
  try {
    await forwarded;
  } catch (error) {
    span.end(messageOf(error));
    throw error;
  }
  span.describe({ 'http.response.status_code': res.statusCode });
  span.end(res.statusCode >= 500 ? `the agent answered with status ${res.statusCode}` : undefined);
}
