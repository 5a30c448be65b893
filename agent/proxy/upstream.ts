import { get, type IncomingMessage } from 'node:http';
import type { LookupFunction } from 'node:net';
import { json } from 'node:stream/consumers';
import { DOMAIN_CHECK_PATH, hostOf } from '../../common';
import { Connections } from './connections';

const CHECK_TIMEOUT_MS = 2000;
/** After this many unanswered checks the machine is taken for dead, and its calls are ended. */
const SILENT_CHECKS = 4;
/** A check that fails with one of these shows a live machine, or a shortage on the proxy's own. */
const NOT_SILENCE = new Set(['ECONNREFUSED', 'EMFILE', 'ENFILE', 'EADDRNOTAVAIL', 'ENOBUFS']);

/** One agent, as the proxy sees it. */
export class Upstream {
  ready = false;
  inFlight = 0;
  homeOf: Set<number> | undefined;

  readonly connections: Connections;
  #checking: Promise<void> | undefined;
  #silent = 0;
  readonly url: string;
  readonly #lookup: LookupFunction;

  constructor(url: string, lookup: LookupFunction) {
    this.url = url;
    this.#lookup = lookup;
    const parsed = new URL(url);
    const port = Number(parsed.port || 80);
    this.connections = new Connections({ host: hostOf(parsed), port, lookup });
  }

  /** Asks whether it is ready, unless the last question is still open. */
  check(): Promise<void> {
    return (this.#checking ??= this.#status().then((status) => {
      this.#checking = undefined;
      this.#silent = status === 'silent' ? this.#silent + 1 : 0;
      // One slow answer is more likely load than death.
      if (this.#silent !== 1) this.ready = status === 200;
      if (this.#silent >= SILENT_CHECKS) this.connections.destroy();
    }));
  }

  /** Which triggers' `host` covers a name, if any does. `undefined` if the agent does not answer. */
  async checkDomain(name: string): Promise<{ host?: string } | undefined> {
    try {
      const response = await this.#get(`${DOMAIN_CHECK_PATH}?domain=${name}`);
      const { host } = (await json(response)) as { host?: string };
      return (response.statusCode ?? 500) < 500 ? { host } : undefined;
    } catch {
      return undefined;
    }
  }

  #status(): Promise<number | 'failed' | 'silent' | undefined> {
    return this.#get('/readyz').then(
      async (response) => {
        const { home_of } = Object(await json(response).catch(() => {})) as { home_of?: number[] };
        this.homeOf = Array.isArray(home_of) ? new Set(home_of) : undefined;
        return response.statusCode;
      },
      ({ code = '' }: NodeJS.ErrnoException) => (NOT_SILENCE.has(code) ? 'failed' : 'silent'),
    );
  }

  #get(path: string): Promise<IncomingMessage> {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    // The agent's own name may fall under a wildcard domain, where these paths are a function's.
    const options = { agent: false, lookup: this.#lookup, signal, headers: { Host: 'localhost' } };
    return new Promise((resolve, reject) => {
      get(this.url + path, options, resolve).on('error', reject);
    });
  }
}
