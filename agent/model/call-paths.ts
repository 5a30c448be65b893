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
