import type { IncomingMessage } from 'node:http';
import { type Cors, filterHeaders, type HeaderList } from '../../common';

const DEFAULT_METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];
const DEFAULT_MAX_AGE = 600;
const PREFLIGHT_VARY = 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers';

export function isPreflight({ method, headers }: IncomingMessage): boolean {
  return (
    method === 'OPTIONS' &&
    headers.origin !== undefined &&
    headers['access-control-request-method'] !== undefined
  );
}

/** The headers of the answer to a request or its preflight. A page that is not allowed gets only `Vary`. */
export function corsHeaders(cors: Cors, req: IncomingMessage): HeaderList {
  const headers = ['Vary', isPreflight(req) ? PREFLIGHT_VARY : 'Origin'];
  const origin = allowedOrigin(cors, req.headers.origin);
  if (origin === undefined) return headers;
  headers.push('Access-Control-Allow-Origin', origin);
  if (cors.credentials) headers.push('Access-Control-Allow-Credentials', 'true');
  if (!isPreflight(req))
    return [...headers, 'Access-Control-Expose-Headers', 'Fn-Call-Id, Retry-After'];

  // With credentials a browser takes `*` for a name, so what it asked for is sent back.
  const allow = (list: string[], kind: string): string =>
    list.includes('*')
      ? String(req.headers[`access-control-request-${kind}`] ?? '')
      : list.join(', ');
  const { methods = DEFAULT_METHODS, headers: names = ['*'], max_age = DEFAULT_MAX_AGE } = cors;
  headers.push('Access-Control-Allow-Methods', allow(methods, 'method'));
  headers.push('Access-Control-Allow-Headers', allow(names, 'headers'));
  return [...headers, 'Access-Control-Max-Age', String(max_age)];
}

/** A function's own grants would double the agent's, which browsers refuse, or widen them. */
export function withoutGrants(headers: HeaderList): HeaderList {
  return filterHeaders(headers, (name) => !name.startsWith('access-control-allow-'));
}

function allowedOrigin({ origins = [] }: Cors, origin: string | undefined): string | undefined {
  if (origins.includes('*')) return '*';
  if (origin === undefined) return undefined;
  const wildcard = origin.replace(/^([a-z]+:\/\/)[\w-]+\./, '$1*.');
  return origins.includes(origin) || origins.includes(wildcard) ? origin : undefined;
}
