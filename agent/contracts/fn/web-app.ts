import { type CallRequest, findHeader, type ReplyHead, type Spec } from '../../../common';
import type { Incoming } from '../../ingress/incoming';

// A server or a fetch handler is written for the root of a site. So it is shown the path below its
// trigger, and its redirects get the trigger's path back.

/** Makes the request that came to a trigger the one that a web app sees. */
export function showToWebApp(incoming: Incoming, request: CallRequest): void {
  const { path, match, req } = incoming;
  const url = req.url ?? '';
  const pathEnd = url.includes('?') ? url.indexOf('?') : url.length;
  const hidden = match?.mountDepth ? path.split('/', 1 + match.mountDepth).join('/') : '';
  const isStripped = match?.trigger.strip_prefix !== false;
  const prefixEnd = isStripped ? pathEnd - path.length + hidden.length : 0;
  const below = url.slice(prefixEnd);
  const site = /^\w+:\/\/[^/]*/.exec(request.url)?.[0] ?? '';
  request.url = site + (below.startsWith('/') ? below : `/${below}`);
  request.headers = incoming.forwardedHeaders(url.slice(0, prefixEnd));
}

/** Puts the prefix back into a `Location` on the app's own site, unless the app has done so. */
export function restorePrefix(
  head: ReplyHead,
  { url, headers }: CallRequest,
  { port }: Spec,
): ReplyHead {
  const location = findHeader(head.headers, 'location');
  if (location === undefined) return head;
  const [, host, path] = /^(?:https?:\/\/([^/?#]+)|(?=\/(?![/\\])))(.*)$/is.exec(location) ?? [];
  const [site = '', publicHost = ''] = /^\w+:\/\/([^/]*)/.exec(url) ?? [];
  const sentHost = findHeader(headers, 'host') ?? '';
  // nginx names the port that it listens on.
  const listening = sentHost.replace(/:\d+$/, '') + (port === 80 ? '' : `:${port}`);
  const ownHosts = [publicHost, sentHost, listening];
  if (path === undefined || (host !== undefined && !ownHosts.includes(host))) return head;

  const prefix = findHeader(headers, 'x-forwarded-prefix') ?? '';
  const hasPrefix = path.startsWith(prefix) && /^([/?#]|$)/.test(path.slice(prefix.length));
  const restored = (host === undefined ? '' : site) + (hasPrefix ? path : prefix + path);
  const isLocation = (at: number): boolean =>
    at % 2 === 1 && head.headers[at - 1]?.toLowerCase() === 'location';
  return { ...head, headers: head.headers.map((text, at) => (isLocation(at) ? restored : text)) };
}
