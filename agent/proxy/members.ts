import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { hostOf, HotfnError } from '../../common';
import { Resolver } from './resolver';
import { Upstream } from './upstream';

/** A slower look-up goes on in the background, so that it does not hold up those of other names. */
const LOOKUP_WAIT_MS = 2000;

interface Host {
  url: URL;
  resolver: Resolver;
}

/** The agents: those listed, and every address of the names given, such as Swarm's `tasks.agent`. */
export class Members {
  /** Those that can take calls. */
  ready: Upstream[] = [];
  readonly #listed: Host[];
  readonly #names: Host[];
  readonly #log: Logger;
  readonly #upstreams = new Map<string, Upstream>();

  constructor(listed: string[], names: string[], log: Logger) {
    if (listed.length + names.length === 0)
      throw new HotfnError('invalid', 'give --agents or --dns');
    const toHost = (address: string, family: 0 | 4): Host => {
      const url = toUrl(address);
      return { url, resolver: new Resolver(hostOf(url), family, log) };
    };
    this.#listed = listed.map((address) => toHost(address, 0));
    this.#names = names.map((address) => toHost(address, 4));
    this.#log = log;
  }

  async discover(): Promise<void> {
    const lookups = [...this.#listed, ...this.#names].map(({ resolver }) => resolver.refresh());
    await Promise.race([Promise.all(lookups), sleep(LOOKUP_WAIT_MS)]);
    const found = this.#names.flatMap(({ url, resolver }) =>
      resolver.addresses.map(({ address }) => ({
        url: Object.assign(new URL(url), { hostname: address }),
        resolver,
      })),
    );
    const urls = new Set<string>();
    for (const { url, resolver } of [...this.#listed, ...found]) {
      urls.add(url.origin);
      if (!this.#upstreams.has(url.origin))
        this.#upstreams.set(url.origin, new Upstream(url.origin, resolver.lookup));
    }
    for (const [url, upstream] of this.#upstreams) {
      // Swarm unlists an agent before it drains. It is watched until its calls have ended.
      if (urls.has(url) || upstream.inFlight > 0) continue;
      this.#upstreams.delete(url);
      this.exclude(upstream);
      upstream.connections.destroy();
    }
  }

  async check(): Promise<void> {
    const all = [...this.#upstreams.values()];
    await Promise.all(all.map((upstream) => upstream.check().then(() => this.#update())));
  }

  /** Sends an agent no calls until it next passes a check. */
  exclude(upstream: Upstream): void {
    upstream.ready = false;
    this.#update();
  }

  #update(): void {
    const ready = [...this.#upstreams.values()].filter((upstream) => upstream.ready);
    for (const one of ready) if (!this.ready.includes(one)) this.#log.info(`${one.url} is ready`);
    for (const one of this.ready)
      if (!ready.includes(one)) this.#log.info(`${one.url} is not ready`);
    this.ready = ready;
  }
}

function toUrl(address: string): URL {
  const text = address.includes('://') ? address : `http://${address}`;
  if (URL.canParse(text) && text.startsWith('http://')) return new URL(text);
  throw new HotfnError(
    'invalid',
    `${address} is not an agent’s address, such as http://10.0.0.5:8080`,
  );
}
