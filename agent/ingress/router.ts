import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from 'winston';
import {
  bearerToken,
  type Fn,
  HotfnError,
  newRecord,
  NOT_RUN_HEADER,
  type Target,
} from '../../common';
import type { Catalog } from '../catalog/catalog';
import type { Bodies } from './bodies';
import type { TrustedProxies } from './trusted-proxies';
import { Incoming } from './incoming';
import type { Ingress, Route, Services } from './ingress';

/** How long the rest of an answered request is read, so that its client gets to see the answer. */
const LINGER_MS = 5000;

/** Takes the requests that are calls: finds the function, checks the token, and picks the ingress. */
export class Router {
  /** Calls that have yet to be answered. */
  inFlight = 0;
  /** When set, new calls are refused. */
  draining = false;
  readonly #routes: Route[];
  readonly #catalog: Catalog;
  readonly #services: Services;
  readonly #bodies: Bodies;
  readonly #proxies: TrustedProxies;
  readonly #log: Logger;

  constructor(
    routes: Route[],
    catalog: Catalog,
    services: Services,
    bodies: Bodies,
    proxies: TrustedProxies,
    log: Logger,
  ) {
    this.#routes = routes;
    this.#catalog = catalog;
    this.#services = services;
    this.#bodies = bodies;
    this.#proxies = proxies;
    this.#log = log;
  }

  /** Returns false, having done nothing, if the request is not a call. */
  accept(req: IncomingMessage, res: ServerResponse): boolean {
    const url = req.url ?? '';
    const mark = url.indexOf('?');
    const path = mark === -1 ? url : url.slice(0, mark);
    for (const route of this.#routes) {
      const match = route.pattern.exec(path);
      if (!match) continue;
      const query = mark === -1 ? '' : url.slice(mark + 1);
      void this.#serve(route, match, new Incoming(req, res, query, this.#bodies, this.#proxies));
      return true;
    }
    return false;
  }

  async #serve(
    route: Route,
    [, first = '', rest = '']: string[],
    incoming: Incoming,
  ): Promise<void> {
    const { view } = this.#catalog;
    let { ingress } = route;
    this.inFlight++;
    try {
      let fn: Fn;
      try {
        fn = route.locate(view, incoming, first, rest);
      } catch {
        await this.#catalog.catchUp();
        fn = route.locate(view, incoming, first, rest);
      }
      incoming.fnId = fn.id;
      const choose = (tag?: string): Ingress =>
        route.integrations?.[view.revisionOf(fn, tag).spec.integration] ?? route.ingress;
      ingress = choose();
      this.#authorise(incoming, fn);
      if (incoming.tag) ingress = choose(incoming.tag);
      if (this.draining) throw new HotfnError('draining', 'the agent is shutting down');
      await ingress.handle(incoming, this.#target(fn, incoming, route), this.#services);
    } catch (thrown) {
      this.#fail(ingress, incoming, HotfnError.from(thrown));
    }
    this.inFlight--;
    const { req } = incoming;
    if (req.complete) return;
    req.unpipe().resume();
    const timer = setTimeout(() => req.complete || req.socket.destroy(), LINGER_MS).unref();
    req.once('close', () => clearTimeout(timer));
  }

  /** A function whose secrets cannot be read has failed to start, and is recorded as such. */
  #target(fn: Fn, { id, tag }: Incoming, { trigger }: Route): Target {
    const { view } = this.#catalog;
    const revision = view.revisionOf(fn, tag);
    try {
      return view.target(fn, tag);
    } catch (error) {
      const record = newRecord(id, { fn, revision }, trigger, false);
      this.#services.runner.recordRefusal(record, HotfnError.from(error));
      throw error;
    }
  }

  /** No function sees a token of ours, whether or not it needed one. */
  #authorise(incoming: Incoming, fn: Fn): void {
    const { view } = this.#catalog;
    let admitted = !fn.private || incoming.parent !== undefined;
    if (incoming.req.headers.authorization !== undefined) {
      const { headers } = incoming;
      for (let at = headers.length - 2; at >= 0; at -= 2) {
        const token =
          headers[at]?.toLowerCase() === 'authorization' && bearerToken(headers[at + 1]);
        if (!token || !view.keys.isOurs(token)) continue;
        admitted ||= view.admits(token, fn.app_id);
        headers.splice(at, 2);
      }
    }
    if (!admitted)
      throw new HotfnError(
        'unauthorized',
        'the function is private, and needs a valid bearer token',
      );
  }

  #fail(ingress: Ingress, incoming: Incoming, error: HotfnError): void {
    const { code, details } = error;
    const { res, extraHeaders } = incoming;
    if (code === 'internal')
      this.#log.error('a call failed', { call: incoming.id, error: details.cause });
    // Only a cut connection can tell the client that a response it has begun to get is incomplete.
    if (res.headersSent) {
      res.destroy();
      return;
    }
    if (error.transient) extraHeaders.push('Retry-After', '1');
    if (code === 'busy' || code === 'draining' || details.agentSpecific)
      extraHeaders.push(NOT_RUN_HEADER, 'true');
    if (code === 'unauthorized') extraHeaders.push('WWW-Authenticate', 'Bearer');
    try {
      ingress.fail(incoming, error);
    } catch {
      res.destroy();
    }
  }
}
