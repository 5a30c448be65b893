import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex, Readable, Writable } from 'node:stream';
import {
  type CallRequest,
  type Cors,
  endToEnd,
  filterHeaders,
  type HeaderList,
  HotfnError,
  LIMITS,
  newId,
  NOT_RUN_HEADER,
  type Reply,
  type ReplyHead,
  type ReplySink,
  type RequestHead,
  ROUTES_HEADER,
  type Target,
  type Trigger,
} from '../../common';
import type { Caller, Parent } from '../calls/call';
import type { Match } from '../catalog/path-router';
import { formats } from '../formats';
import { type Bodies, declaredLength, slowestTransferMs, whenOver } from './bodies';
import { corsHeaders, withoutGrants } from './cors';
import { switchProtocols } from './listener';
import { beginStream, sendWhole } from './respond';
import type { TrustedProxies } from './trusted-proxies';
import type { Clock } from '../system/clock';

export function jsonReply(status: number, value: unknown, headers: HeaderList = []): Reply {
  const body = Buffer.from(JSON.stringify(value));
  return { status, headers: ['Content-Type', 'application/json', ...headers], body };
}

/** A client's request on a call route, and the means to answer it. It is also the plainest sink. */
export class Incoming implements Caller, ReplySink {
  /** The call's id. Every response carries it as `Fn-Call-Id`. */
  readonly id: string;
  readonly arrivedAt: number;
  /** As the client wrote it, without the `?`. */
  readonly query: string;
  /** End-to-end headers only, so without Content-Length. The router removes a token of ours. */
  headers: HeaderList;
  /** Added to whatever response is sent. */
  readonly extraHeaders: HeaderList;
  /** The function that it is for, once that is known. */
  fnId = '';
  /** The call that makes it, if it comes from a function. */
  parent: Parent | undefined;
  /** As the client wrote it: the path below the function, or below the app for a trigger. */
  path = '';
  /** How its path matched a trigger, if it came by one. */
  match: Match | undefined;
  /** The tag that the caller asked for, on the routes that take one. */
  tag: string | undefined;
  /** The caller has no say in how the call is run, and learns no detail of a failure. */
  restricted = false;
  /** The agent, and not the function, says which pages may read the response. */
  hasCors = false;
  /** The body, once something has begun to take it from `req`. */
  takenBody: Promise<Buffer> | Readable | undefined;
  readonly #bodies: Bodies;
  readonly #proxies: TrustedProxies;
  readonly req: IncomingMessage;
  readonly res: ServerResponse;

  constructor(
    req: IncomingMessage,
    res: ServerResponse,
    query: string,
    { bodies, proxies, clock }: { bodies: Bodies; proxies: TrustedProxies; clock: Clock },
  ) {
    this.arrivedAt = clock.now();
    this.id = newId(this.arrivedAt);
    this.extraHeaders = ['Fn-Call-Id', this.id];
    this.req = req;
    this.res = res;
    this.query = query;
    this.headers = endToEnd(req.rawHeaders);
    if (req.headers[ROUTES_HEADER] !== undefined)
      this.headers = filterHeaders(this.headers, (name) => name !== ROUTES_HEADER);
    this.#bodies = bodies;
    this.#proxies = proxies;
  }

  get method(): string {
    return this.req.method ?? 'GET';
  }

  get trigger(): Trigger | undefined {
    return this.match?.trigger;
  }

  /** The trigger's path parameters, as a query string. */
  get params(): string | undefined {
    return this.match?.params;
  }

  /** The source of the trigger that matched. */
  get route(): string | undefined {
    return this.trigger?.source;
  }

  /** The scheme and host that the client used, by a trusted proxy's word if there is one. */
  get origin(): string {
    return this.#proxies.origin(this.req);
  }

  get clientAddress(): string {
    return this.#proxies.clientAddress(this.req);
  }

  /** Its headers, with forwarding headers that can be believed. See `TrustedProxies.forward`. */
  forwardedHeaders(stripped: string): HeaderList {
    return this.#proxies.forward(this.req, this.headers, stripped);
  }

  follow({ isRestricted, cors }: { isRestricted: boolean; cors?: Cors }): void {
    this.restricted = isRestricted;
    if (isRestricted) this.tag = undefined;
    this.hasCors = cors !== undefined;
    if (cors) this.extraHeaders.push(...corsHeaders(cors, this.req));
  }

  /** Answers under the id of an earlier call, which this request repeats. */
  answerAs(id: string): void {
    this.extraHeaders.forEach((text, at, all) => {
      if (text === this.id) all[at] = id;
    });
  }

  isGone(): boolean {
    return this.req.socket.destroyed;
  }

  readonly onGone = (listener: () => void): (() => void) => {
    if (this.isGone()) queueMicrotask(listener);
    return whenOver(this.res, listener);
  };

  /** The whole body. One over `maxBytes` is `too_large`. */
  body(maxBytes: number): Promise<Buffer> {
    return (this.takenBody = this.#bodies.read(this.req, this.res, maxBytes, this.fnId));
  }

  /** This request, with a body that has been read or made. */
  withBody<Body extends CallRequest['body']>(
    gateway: boolean,
    body: Body,
  ): RequestHead & { body: Body } {
    const { method, headers, route, params } = this;
    return { gateway, method, url: this.origin + this.req.url, headers, route, params, body };
  }

  /** This request as it is, for the queue. */
  async toQueue(gateway: boolean): Promise<RequestHead & { body: Buffer }> {
    return this.withBody(gateway, await this.body(LIMITS.queuedBodyBytes));
  }

  /** This request as it is. A small body is read first, so that a slow client holds no container. */
  async passOn(gateway: boolean, { revision }: Target): Promise<CallRequest> {
    const length = declaredLength(this.req);
    if ((length ?? Infinity) <= LIMITS.smallBodyBytes || formats[revision.spec.format].buffered) {
      return this.withBody(gateway, await this.body(LIMITS.bufferedBodyBytes));
    }
    return { ...this.withBody(gateway, (this.takenBody = this.#bodies.stream(this.req))), length };
  }

  /** Sends a whole response. The headers must be valid, and hold no framing. */
  whole(head: ReplyHead, body: Buffer): void {
    const { res } = this;
    if (body.length > LIMITS.smallBodyBytes) {
      if (!this.#bodies.account(res, this.fnId)(body.length)) {
        throw new HotfnError(
          'unavailable',
          'the function ran, but too many large bodies are in memory to send its reply',
        );
      }
      res.setTimeout(LIMITS.clientSilenceMs);
      const allowedMs = LIMITS.clientSilenceMs + slowestTransferMs(body.length);
      const deadline = setTimeout(() => res.destroy(), allowedMs).unref();
      whenOver(res, () => clearTimeout(deadline));
    }
    sendWhole(res, this.#withOwnHeaders(head), body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    return beginStream(this.res, this.#withOwnHeaders(head), length);
  }

  upgrade({ headers }: ReplyHead): Duplex {
    return switchProtocols(this.res, headers.concat(this.extraHeaders));
  }

  sendJson(status: number, value: unknown, headers: HeaderList = []): void {
    const reply = jsonReply(status, value, headers);
    this.whole(reply, reply.body);
  }

  #withOwnHeaders({ status, headers, statedLength }: ReplyHead): ReplyHead {
    // A function may relay this from a call of its own, and a proxy would then run it again.
    if (status >= 400)
      headers = filterHeaders(headers, (name) => name !== NOT_RUN_HEADER.toLowerCase());
    if (this.hasCors) headers = withoutGrants(headers);
    return { status, headers: headers.concat(this.extraHeaders), statedLength };
  }
}
