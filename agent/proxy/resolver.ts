import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';
import type { Logger } from 'winston';
import { messageOf } from '../../common';

/**
 * The addresses of one host name, looked up apart from calls and health checks. When a look-up
 * fails or hangs the last answer stands, and the checks tell who is still there.
 */
export class Resolver {
  addresses: LookupAddress[] = [];
  #refreshing: Promise<void> | undefined;
  #failing = false;
  readonly #hostname: string;
  /** 0 for both IPv4 and IPv6. */
  readonly #family: 0 | 4;
  readonly #log: Logger;

  constructor(hostname: string, family: 0 | 4, log: Logger) {
    this.#hostname = hostname;
    this.#family = family;
    this.#log = log;
  }

  /** Looks the name up, unless the last look-up is still open. It never rejects. */
  refresh(): Promise<void> {
    return (this.#refreshing ??= this.#resolve().finally(() => (this.#refreshing = undefined)));
  }

  /** For a socket's `lookup` option. */
  readonly lookup: LookupFunction = (_hostname, { all }, callback) => {
    const { addresses } = this;
    const [first] = addresses;
    // A socket's owner listens for errors only after this has returned.
    setImmediate(() => {
      if (!first) callback(new Error(`${this.#hostname} has no known address`), []);
      else if (all) callback(null, addresses);
      else callback(null, first.address, first.family);
    });
  };

  async #resolve(): Promise<void> {
    try {
      this.addresses = await lookup(this.#hostname, { all: true, family: this.#family });
      this.#failing = false;
    } catch (error) {
      if (!this.#failing) this.#log.warn(`cannot look up ${this.#hostname}: ${messageOf(error)}`);
      this.#failing = true;
    }
  }
}
