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

/** A malformed escape is left as it is. */
export function decode(segment: string): string {
  try {
    return segment.includes('%') ? decodeURIComponent(segment) : segment;
  } catch {
    return segment;
  }
}
