import { decode, type Definition } from '../../../common';
import type { Incoming } from '../../ingress/incoming';

/** What a request asks of a service, whichever route it came by. */
interface Address {
  /** The path below the service, without slashes at its ends. */
  alias: string;
  background: boolean;
  /** The part of the query that holds parameters. */
  query: string;
  contentType: string | undefined;
}

export function addressOf(incoming: Incoming, definitions: Definition[]): Address {
  const { req, route, query } = incoming;
  const path = route === undefined ? decode(incoming.path) : triggerPath(incoming, definitions);
  // The suffix may stand before or after a trailing slash.
  const suffix = incoming.restricted ? null : /:bg(=[^/:]*)?\/?$/.exec(path);
  const address = {
    alias: (suffix ? path.slice(0, suffix.index) : path).replace(/^\/|\/$/g, ''),
    background: suffix !== null,
    query,
    contentType: req.headers['content-type'],
  };
  return route !== undefined || req.url?.startsWith('/s/') ? address : direct(address);
}

/** A trigger names a function by its wildcard, or else by its whole path, or else means the root. */
function triggerPath({ path, params }: Incoming, definitions: Definition[]): string {
  const wildcard = params && new URLSearchParams(params).get('*');
  if (typeof wildcard === 'string') return wildcard;
  return definitions.some(({ name }) => path === `/${name}`) ? path : '';
}

/** /invoke and /f/ have a query of their own, and their command-line clients call JSON plain text. */
function direct(address: Address): Address {
  const query = new URLSearchParams(address.query);
  const background = address.background || query.get('integration') === 'async';
  query.delete('integration');
  query.delete('tag');
  const isPlain = /^text\/plain\b/.test(address.contentType ?? 'text/plain');
  const contentType = isPlain ? 'application/json' : address.contentType;
  return { alias: address.alias, background, query: query.toString(), contentType };
}
