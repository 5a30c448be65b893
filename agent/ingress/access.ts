import type { IncomingHttpHeaders, IncomingMessage } from 'node:http';
import {
  bearerToken,
  type Cors,
  type Exposure,
  type Fn,
  HotfnError,
  isLoopback,
  parseRate,
  type Rate,
  sendsEvents,
  type Trigger,
} from '../../common';
import type { Keys } from '../catalog/keys';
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

/** Such a request goes to the API even on a domain, and from behind a proxy that passes only calls. */
export function sendsEventsWithToken(req: IncomingMessage, keys: Keys): boolean {
  return sendsEvents(req) && keys.isOurs(bearerToken(req.headers.authorization) ?? '');
}

interface Limit {
  ownerId: string;
  text: string;
  rate: Rate;
}

/** What holds for every call to a function by one route. */
export interface Rules {
  /** The caller has no say in how the call is run, and learns no detail of a failure. */
  isRestricted: boolean;
  cors?: Cors;
  limit?: Limit;
  /** Who needs one. On an agent with no admin token, `from-elsewhere` spares programs on its machine. */
  token: 'none' | 'from-elsewhere' | 'always';
}

function limitOf({ id, rate_limit: text }: Fn | Trigger): Limit | undefined {
  const rate = text && parseRate(text);
  return rate ? { ownerId: id, text, rate } : undefined;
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

  /** `trigger` is the one by which the route reaches the function, if any. */
  rulesFor({ kind }: Route, fn: Fn, trigger?: Trigger): Rules {
    // A caller could otherwise post a message of its own as an alert.
    if (fn.webhook) throw new HotfnError('forbidden', 'only the agent calls a webhook of alerts');
    if (kind === 'nested') return { isRestricted: false, token: 'none' };
    const isHidden = this.exposureOf(fn) === 'triggers';
    return {
      isRestricted: kind === 'domain' || (kind === 'trigger' && isHidden),
      cors: trigger?.cors ?? fn.cors,
      limit: limitOf(trigger?.rate_limit ? trigger : fn),
      token: fn.private ? 'always' : kind === 'direct' && isHidden ? 'from-elsewhere' : 'none',
    };
  }

  /** Throws unless the call may go ahead. A wrong token counts towards the rate limit. */
  admit(incoming: Incoming, fn: Fn, { limit, token }: Rules): void {
    const hasToken = this.#takeToken(incoming, fn);
    const spellingOf = incoming.match?.spellingOf;
    if (spellingOf) this.#limitRate(incoming, limitOf(spellingOf));
    this.#limitRate(incoming, limit);
    if (hasToken || token === 'none') return;
    if (token === 'always') {
      const message = 'the function is private, and needs a valid bearer token';
      throw new HotfnError('unauthorized', message);
    }
    if (!this.#view.keys.hasAdminToken && !foreignHeader(incoming.req.headers)) return;
    const message = 'the function exposes only its triggers; this route needs a valid bearer token';
    throw new HotfnError('unauthorized', message);
  }

  #limitRate(incoming: Incoming, limit: Limit | undefined): void {
    if (!limit) return;
    const key = `${limit.ownerId} ${limit.text} ${clientOf(incoming.clientAddress)}`;
    const waitMs = this.#limiter.take(key, limit.rate, Math.floor(performance.now()));
    if (waitMs === 0) return;
    incoming.extraHeaders.push('Retry-After', String(Math.ceil(waitMs / 1000)));
    throw new HotfnError('rate_limited', `too many requests; the limit is ${limit.text}`);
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
