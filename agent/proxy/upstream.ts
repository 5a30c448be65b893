import { get } from 'node:http';
import type { LookupFunction } from 'node:net';
import { hostOf } from '../../common';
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

  #status(): Promise<number | 'failed' | 'silent' | undefined> {
    const signal = AbortSignal.timeout(CHECK_TIMEOUT_MS);
    return new Promise((resolve) => {
      get(`${this.url}/readyz`, { agent: false, lookup: this.#lookup, signal }, (response) => {
        resolve(response.resume().on('error', () => {}).statusCode);
      }).on('error', (error: NodeJS.ErrnoException) => {
        resolve(NOT_SILENCE.has(error.code ?? '') ? 'failed' : 'silent');
      });
    });
  }
}
