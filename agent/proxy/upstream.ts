import { Agent, type ClientRequest, get } from 'node:http';
import type { LookupFunction } from 'node:net';
import { hostOf, MAX_HEAD_BYTES } from '../../common';

const CHECK_TIMEOUT_MS = 2000;
/** After this many unanswered checks the machine is taken for dead, and its calls are ended. */
const SILENT_CHECKS = 4;
/** A check that fails with one of these shows a live machine, or a shortage on the proxy's own. */
const NOT_SILENCE = new Set(['ECONNREFUSED', 'EMFILE', 'ENFILE', 'EADDRNOTAVAIL', 'ENOBUFS']);

/**
 * A connection pool that shows each request to its owner as it is made. http-proxy's own event
 * comes only once there is a socket, which is too late to change the request and may be never.
 */
class Connections extends Agent {
  onRequest: (request: ClientRequest) => void = () => {};

  addRequest(request: ClientRequest, ...rest: unknown[]): void {
    // As large as a function's reply may have, with the agent's own headers.
    Object.assign(request, { maxHeaderSize: 2 * MAX_HEAD_BYTES, maxHeadersCount: 0 });
    this.onRequest(request);
    (Agent.prototype as Connections).addRequest.call(this, request, ...rest);
  }
}

/** One agent, as the proxy sees it. */
export class Upstream {
  ready = false;
  inFlight = 0;
  readonly address: { host: string; hostname: string; port: string };
  readonly connections: Connections;
  #checking: Promise<void> | undefined;
  #silent = 0;
  readonly url: string;
  readonly #lookup: LookupFunction;

  constructor(url: string, lookup: LookupFunction) {
    this.url = url;
    this.#lookup = lookup;
    // Agents keep an idle connection for longer, so they never close one just as it is reused.
    this.connections = new Connections({ keepAlive: true, timeout: 60_000, lookup });
    const parsed = new URL(url);
    const host = hostOf(parsed);
    this.address = { host, hostname: host, port: parsed.port || '80' };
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
