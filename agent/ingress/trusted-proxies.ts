import type { IncomingMessage } from 'node:http';
import { BlockList, isIP, type Socket } from 'node:net';
import { filterHeaders, type HeaderList, HotfnError } from '../../common';
import { mayBeForwarded } from './forwarding-headers';

const HOST = /^(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;

/** Decides whose `X-Forwarded-*` headers are believed, and reads them. */
export class TrustedProxies {
  readonly #trusted = new BlockList();
  readonly #trustedSockets = new WeakMap<Socket, boolean>();
  readonly #isEmpty: boolean;

  /** Each range is an address, or a network as `10.0.0.0/8`. */
  constructor(ranges: string[]) {
    this.#isEmpty = ranges.length === 0;
    for (const range of ranges) {
      const [address = '', bits = isIP(address) === 4 ? '32' : '128'] = range.split('/');
      try {
        this.#trusted.addSubnet(
          address,
          /^\d+$/.test(bits) ? Number(bits) : NaN,
          familyOf(address),
        );
      } catch {
        throw new HotfnError(
          'invalid',
          `the trusted proxy ${range} is not an address or a network`,
        );
      }
    }
  }

  /** What precedes the path in the URL that the client used. */
  origin(req: IncomingMessage): string {
    const { host } = req.headers;
    const direct = host && HOST.test(host) ? host : `localhost:${req.socket.localPort}`;
    const own = 'encrypted' in req.socket ? 'https' : 'http';
    if (!this.#isFromProxy(req.socket)) return `${own}://${direct}`;
    // The nearest proxy's word is the last.
    const forwarded = (name: string, pattern: RegExp): string | undefined =>
      pattern.exec(
        String(req.headers[`x-forwarded-${name}`] ?? '')
          .split(',')
          .at(-1)
          ?.trim() ?? '',
      )?.[0];
    const scheme = forwarded('proto', /^https?$/) ?? own;
    const name = forwarded('host', HOST) ?? direct;
    const port = forwarded('port', /^\d{1,5}$/);
    const needsPort = port && !/:\d+$/.test(name) && port !== (scheme === 'https' ? '443' : '80');
    const prefix = forwarded('prefix', /^(?:\/[\w.~%-]+)+(?=\/?$)/) ?? '';
    return `${scheme}://${name}${needsPort ? `:${port}` : ''}${prefix}`;
  }

  /** The `Host` that the client sent to a trusted proxy, which may have passed on another. */
  forwardedHost({ socket, headers }: IncomingMessage): string | undefined {
    const hosts = headers['x-forwarded-host'];
    return hosts && this.#isFromProxy(socket) ? String(hosts).split(',').at(-1)?.trim() : undefined;
  }

  /** The nearest address that is not a trusted proxy's. */
  clientAddress(req: IncomingMessage): string {
    let address = plain(req.socket.remoteAddress ?? '');
    if (this.#isEmpty) return address;
    const hops = String(req.headers['x-forwarded-for'] ?? '').split(',');
    while (this.#trusts(address)) {
      const next = plain(hops.pop()?.trim() ?? '');
      if (!isIP(next)) break;
      address = next;
    }
    return address;
  }

  /**
   * Replaces a request's forwarding headers, which its client may have made up, with those that the
   * next hop can believe. `stripped` is what has been taken from the start of its path.
   */
  forward(req: IncomingMessage, headers: HeaderList, stripped = ''): HeaderList {
    const [, scheme = '', host = '', outer = ''] =
      /^(\w+):\/\/([^/]*)(.*)/.exec(this.origin(req)) ?? [];
    const isFromProxy = this.#isFromProxy(req.socket);
    const kept = filterHeaders(headers, (name) => mayBeForwarded(name, isFromProxy));
    kept.push(
      'X-Forwarded-For',
      this.clientAddress(req),
      'X-Forwarded-Proto',
      scheme,
      'X-Forwarded-Host',
      host,
    );
    if (outer + stripped) kept.push('X-Forwarded-Prefix', outer + stripped);
    return kept;
  }

  #isFromProxy(socket: Socket): boolean {
    if (this.#isEmpty) return false;
    let isTrusted = this.#trustedSockets.get(socket);
    if (isTrusted === undefined)
      this.#trustedSockets.set(
        socket,
        (isTrusted = this.#trusts(plain(socket.remoteAddress ?? ''))),
      );
    return isTrusted;
  }

  #trusts(address: string): boolean {
    return isIP(address) !== 0 && this.#trusted.check(address, familyOf(address));
  }
}

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');
const plain = (address: string): string => address.replace(/^::ffff:(?=\d+\.)/, '');
