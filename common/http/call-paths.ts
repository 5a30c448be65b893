/**
 * The paths that make a call; every other path is management. The first group names the function
 * or its app, and the second is the rest.
 */
export const CALL_PATHS = {
  trigger: /^\/t\/([^/]*)(.*)/s,
  invoke: /^\/invoke\/([^/]*)\/?()$/,
  route: /^\/r\/([^/]*)(.*)/s,
  event: /^\/f\/([^/]*)(.*)/s,
  service: /^\/s\/([^/]*)(.*)/s,
  source: /^\/api\/v1\/functions\/([^/]+)(\/invoke|\/async)\/?$/,
};

const EVENTS_PATH = /^\/v2\/apps\/[\w%-]+\/events\/?(\?|$)/;

/** Whether a request sends events to an app. That is the one route of the API that proxies pass on. */
export function sendsEvents({ method, url = '' }: { method?: string; url?: string }): boolean {
  return method === 'POST' && EVENTS_PATH.test(url);
}

/** A malformed escape is left as it is. */
export function decode(segment: string): string {
  try {
    return segment.includes('%') ? decodeURIComponent(segment) : segment;
  } catch {
    return segment;
  }
}

/** What agents and the proxy know a name by. It is FNV-1a, with a final mix so that similar names differ widely. */
export function digestOfName(text: string): number {
  let value = 0x811c9dc5;
  for (let at = 0; at < text.length; at++)
    value = Math.imul(value ^ text.charCodeAt(at), 0x01000193);
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
