import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from 'winston';
import { type Fn, HotfnError, newRecord, NOT_RUN_HEADER, ROUTES_HEADER } from '../../common';
import type { Catalog } from '../catalog/catalog';
import { type Access, sendsEventsWithToken } from './access';
import type { Bodies } from './bodies';
import { isPreflight } from './cors';
import { drawSticky } from './sticky';
import { withoutDetail } from './statuses';
import type { TrustedProxies } from './trusted-proxies';
import { Incoming } from './incoming';
import type { Ingress, Route, Services } from './ingress';
import type { Clock } from '../system/clock';
import { type Destination, ingressFor, type KindIngresses, Plans } from './plans';

/** How long the rest of an answered request is read, so that its client gets to see the answer. */
const LINGER_MS = 5000;

interface RouteMatch {
  route: Route;
  first: string;
  rest: string;
}

export interface RouterParts extends Services {
  catalog: Catalog;
  access: Access;
  bodies: Bodies;
  proxies: TrustedProxies;
  kinds: KindIngresses;
  clock: Clock;
  log: Logger;
}

/** Takes the requests that are calls: finds the function, checks access, and picks the ingress. */
export class Router {
  /** Calls that have yet to be answered. */
  inFlight = 0;
  /** When set, new calls are refused. */
  draining = false;
  /** Set once the agent has been replaced: has the new one serve a call that this one has not begun. */
  passOn: ((incoming: Incoming) => Promise<void>) | undefined;
  readonly #pathRoutes: Route[];
  readonly #domainRoute: Route | undefined;
  readonly #parts: RouterParts;
  readonly #plans: Plans;

  constructor(routes: Route[], parts: RouterParts) {
    this.#pathRoutes = routes.filter(({ kind }) => kind !== 'domain');
    this.#domainRoute = routes.find(({ kind }) => kind === 'domain');
    this.#parts = parts;
    this.#plans = new Plans(parts.catalog.view, parts.access);
  }

  /** Returns false, having done nothing, if the request is not a call. */
  accept(req: IncomingMessage, res: ServerResponse): boolean {
    const url = req.url ?? '';
    const mark = url.indexOf('?');
    const match = this.#match(req, mark === -1 ? url : url.slice(0, mark));
    if (!match) return false;
    const query = mark === -1 ? '' : url.slice(mark + 1);
    void this.#serve(match, new Incoming(req, res, query, this.#parts));
    return true;
  }

  #match(req: IncomingMessage, path: string): RouteMatch | undefined {
    const { catalog, proxies } = this.#parts;
    const { domains } = catalog.view;
    if (this.#domainRoute && !domains.isEmpty) {
      // Either name is enough, so neither can be used to get off a domain.
      const host = domains.resolve(req.headers.host) ?? domains.resolve(proxies.forwardedHost(req));
      if (host && !sendsEventsWithToken(req, catalog.view.keys))
        return { route: this.#domainRoute, first: host, rest: path };
    }
    for (const route of this.#pathRoutes) {
      const groups = route.pattern?.exec(path);
      if (!groups) continue;
      if (route.kind === 'direct' && req.headers[ROUTES_HEADER]?.includes('triggers')) break;
      return { route, first: groups[1] ?? '', rest: groups[2] ?? '' };
    }
    return undefined;
  }

  async #serve({ route, first, rest }: RouteMatch, incoming: Incoming): Promise<void> {
    const { catalog, access } = this.#parts;
    const { view } = catalog;
    let { ingress } = route;
    this.inFlight++;
    try {
      let fn: Fn;
      try {
        fn = route.locate(view, incoming, first, rest);
      } catch {
        await catalog.catchUp();
        fn = route.locate(view, incoming, first, rest);
      }
      incoming.fnId = fn.id;
      const plan = this.#plans.for(route, fn, incoming.trigger);
      ingress = plan.ingress;
      // These hold for its errors too, so they come first.
      incoming.follow(plan);
      if (incoming.hasCors && isPreflight(incoming.req)) {
        incoming.whole({ status: 204, headers: [] }, Buffer.alloc(0));
      } else {
        access.admit(incoming, fn, plan);
        const { tag } = incoming;
        if (tag) ingress = ingressFor(route, view.revisionOf(fn, tag));
        if (this.draining) throw new HotfnError('draining', 'the agent is shutting down');
        const { target, ownIngress } =
          tag || fn.traffic
            ? this.#draw(fn, incoming, route)
            : (plan.destination ??= this.#draw(fn, incoming, route));
        ingress = ownIngress ?? ingress;
        await ingress.handle(incoming, target, this.#parts);
      }
    } catch (thrown) {
      const error = HotfnError.from(thrown);
      if (error.code === 'draining' && this.passOn) await this.passOn(incoming);
      else this.#fail(ingress, incoming, error);
    }
    this.inFlight--;
    const { req } = incoming;
    if (req.complete) return;
    req.unpipe().resume();
    const timer = setTimeout(() => req.complete || req.socket.destroy(), LINGER_MS).unref();
    req.once('close', () => clearTimeout(timer));
  }

  /** A function whose secrets cannot be read has failed to start, and is recorded as such. */
  #draw(fn: Fn, incoming: Incoming, { trigger }: Route): Destination {
    const { id, arrivedAt, tag } = incoming;
    const { view } = this.#parts.catalog;
    const isSticky = fn.sticky && fn.traffic && !tag;
    const revision = isSticky ? drawSticky(view, fn, incoming) : view.draw(fn, tag);
    try {
      return {
        target: view.target(fn, revision),
        ownIngress: this.#parts.kinds[revision.spec.kind].ingress,
      };
    } catch (error) {
      const record = newRecord(id, { fn, revision }, trigger, false, arrivedAt);
      this.#parts.runner.recordRefusal(record, HotfnError.from(error));
      throw error;
    }
  }

  #fail(ingress: Ingress, incoming: Incoming, error: HotfnError): void {
    const { code, details } = error;
    const { res, extraHeaders } = incoming;
    if (code === 'internal')
      this.#parts.log.error('a call failed', { call: incoming.id, error: details.cause });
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
      ingress.fail(incoming, incoming.restricted ? withoutDetail(error) : error);
    } catch {
      res.destroy();
    }
  }
}
