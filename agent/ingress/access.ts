import type { IncomingHttpHeaders } from 'node:http';
import {
  bearerToken,
  type Exposure,
  type Fn,
  HotfnError,
  isLoopback,
  parseRate,
  type Trigger,
} from '../../common';
import type { View } from '../catalog/view';
import type { Incoming } from './incoming';
import type { Route } from './ingress';
import { clientOf, RateLimiter } from './rate-limiter';

const FOREIGN_HEADER = /^(origin|forwarded|via|x-real-ip|x-forwarded-.*)$/;

/**
 * The header which shows that a request is not from a program on this machine, but from a web page,
 * even one whose name resolves to loopback, or from a proxy's client.
 */
export function foreignHeader(headers: IncomingHttpHeaders): string | undefined {
  if (!isLoopback((headers.host ?? '').replace(/:\d+$/, ''))) return 'host';
  return Object.keys(headers).find((name) => FOREIGN_HEADER.test(name));
}

/** Decides who may call a function, on which routes, and how often. */
export class Access {
  readonly #view: View;
  readonly #defaultExposure: Exposure;
  readonly #limiter = new RateLimiter();

  constructor(view: View, defaultExposure: Exposure) {
    this.#view = view;
    this.#defaultExposure = defaultExposure;
  }

  exposureOf(fn: Fn): Exposure {
    return fn.expose ?? this.#defaultExposure;
  }

  /** Sets the rules that the request is served by. They hold for its errors too, so this comes first. */
  applyRules(incoming: Incoming, fn: Fn, { kind }: Route): void {
    if (kind === 'nested') return;
    incoming.restricted =
      kind === 'domain' || (kind === 'trigger' && this.exposureOf(fn) === 'triggers');
    if (incoming.restricted) incoming.tag = undefined;
    const cors = incoming.trigger?.cors ?? fn.cors;
    if (cors) incoming.applyCors(cors);
  }

  /** Throws unless the call may go ahead. A wrong token counts towards the rate limit. */
  admit(incoming: Incoming, fn: Fn, { kind }: Route): void {
    const hasToken = this.#takeToken(incoming, fn);
    if (kind === 'nested') return;
    const { trigger, spellingOf } = incoming.match ?? {};
    if (spellingOf) this.#limitRate(incoming, spellingOf);
    this.#limitRate(incoming, trigger?.rate_limit ? trigger : fn);
    if (hasToken) return;
    if (fn.private) {
      const message = 'the function is private, and needs a valid bearer token';
      throw new HotfnError('unauthorized', message);
    }
    if (kind !== 'direct' || this.exposureOf(fn) === 'all') return;
    if (!this.#view.keys.hasAdminToken && !foreignHeader(incoming.req.headers)) return;
    const message = 'the function exposes only its triggers; this route needs a valid bearer token';
    throw new HotfnError('unauthorized', message);
  }

  #limitRate(incoming: Incoming, { id, rate_limit }: Fn | Trigger): void {
    const rate = rate_limit && parseRate(rate_limit);
    if (!rate) return;
    const key = `${id} ${rate_limit} ${clientOf(incoming.clientAddress)}`;
    const waitMs = this.#limiter.take(key, rate, Math.floor(performance.now()));
    if (waitMs === 0) return;
    incoming.extraHeaders.push('Retry-After', String(Math.ceil(waitMs / 1000)));
    throw new HotfnError('rate_limited', `too many requests; the limit is ${rate_limit}`);
  }

  /** Whether it has a token for the app. No function sees a token of ours, whether or not it needed one. */
  #takeToken({ req, headers }: Incoming, fn: Fn): boolean {
    if (req.headers.authorization === undefined) return false;
    let isValid = false;
    for (let at = headers.length - 2; at >= 0; at -= 2) {
      const token = headers[at]?.toLowerCase() === 'authorization' && bearerToken(headers[at + 1]);
      if (!token || !this.#view.keys.isOurs(token)) continue;
      isValid ||= this.#view.admits(token, fn.app_id);
      headers.splice(at, 2);
    }
    return isValid;
  }
}
