import { lookup } from 'node:dns/promises';
import type { Logger } from 'winston';
import { HotfnError } from '../model/errors';
import { Upstream } from './upstream';

/** The agents: those listed, and every address of the names given, such as Swarm's `tasks.agent`. */
export class Members {
  /** Those that can take calls. */
  ready: Upstream[] = [];
  readonly #listed: URL[];
  readonly #names: URL[];
  readonly #log: Logger;
  readonly #upstreams = new Map<string, Upstream>();
  readonly #resolved = new Map<URL, string[]>();

  constructor(listed: string[], names: string[], log: Logger) {
    if (listed.length + names.length === 0)
      throw new HotfnError('invalid', 'give --agents or --dns');
    this.#listed = listed.map(toUrl);
    this.#names = names.map(toUrl);
    this.#log = log;
  }

  async discover(): Promise<void> {
    for (const name of this.#names) {
      // When a look-up fails the last answer stands, and the checks tell who is still there.
      const found = await lookup(name.hostname, { all: true, family: 4 }).catch(() => undefined);
      const urls = found?.map(
        ({ address }) => Object.assign(new URL(name), { hostname: address }).origin,
      );
      if (urls) this.#resolved.set(name, urls);
    }
    const urls = new Set([
      ...this.#listed.map(({ origin }) => origin),
      ...[...this.#resolved.values()].flat(),
    ]);
    for (const url of urls)
      if (!this.#upstreams.has(url)) this.#upstreams.set(url, new Upstream(url));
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
