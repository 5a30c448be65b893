import { domainIn, requestShape, type Trigger, wildcardOf } from '../../common';
import { MethodRouter } from './method-router';
import type { Match } from './path-router';
import { Index } from './table';

/** The triggers that have a `host`, of all apps: by that host, and by the paths that they match. */
export class Domains extends Index<Trigger> {
  readonly #routers = new Map<string, MethodRouter>();

  constructor() {
    super((trigger) => [trigger.host ?? '', requestShape(trigger)]);
  }

  /** The `host` whose triggers serve a request's `Host`. An exact one beats a wildcard. */
  resolve(header: string | undefined): string | undefined {
    const name = domainIn(header);
    if (name === undefined || this.has(name)) return name;
    const wildcard = wildcardOf(name);
    return this.has(wildcard) ? wildcard : undefined;
  }

  match(host: string, path: string, method?: string): Match | undefined {
    if (!this.has(host)) return undefined;
    let router = this.#routers.get(host);
    if (!router) this.#routers.set(host, (router = new MethodRouter(this.within(host))));
    return router.match(path, method);
  }

  override add(trigger: Trigger): void {
    if (!trigger.host) return;
    super.add(trigger);
    this.#routers.delete(trigger.host);
  }

  override remove(trigger: Trigger): void {
    if (!trigger.host) return;
    super.remove(trigger);
    this.#routers.delete(trigger.host);
  }
}
