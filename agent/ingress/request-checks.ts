import type { IncomingMessage } from 'node:http';
import { filterHeaders } from '../../common';

// What RFC 9112 asks of a server, and Node's parser leaves to its user.

export type Refusal = [status: number, message: string];

const ABSOLUTE_FORM = /^https?:\/\/([^/?#@]+)([/?].*)?$/is;

/** Says why a request cannot be served, if it cannot. */
export function refusalOf({ rawHeaders, headers }: IncomingMessage): Refusal | undefined {
  let hosts = 0;
  for (let at = 0; at < rawHeaders.length; at += 2) {
    const name = rawHeaders[at] as string;
    if (name.length === 4 && name.toLowerCase() === 'host') hosts++;
  }
  if (hosts > 1) return [400, 'the request has more than one Host header'];
  const codings = headers['transfer-encoding'];
  if (codings === undefined || codings.toLowerCase() === 'chunked') return undefined;
  return [501, 'the only Transfer-Encoding that is supported is chunked'];
}

/** Rewrites `GET http://host/path` as `GET /path`. The URL's host replaces the `Host` header. */
export function toOriginForm(req: IncomingMessage): void {
  if (req.url?.startsWith('/')) return;
  const [, host, rest = ''] = ABSOLUTE_FORM.exec(req.url ?? '') ?? [];
  if (!host) return;
  req.url = rest.startsWith('/') ? rest : `/${rest}`;
  req.headers.host = host;
  req.rawHeaders = ['Host', host, ...filterHeaders(req.rawHeaders, (name) => name !== 'host')];
}
