import { withHyphens } from '../../common';

// A function sees every request come from loopback, and servers such as gunicorn believe these headers
// from there. CGI, WSGI and Rack read `_` in a name as `-`, so both spellings count.

/** These state the client's address, or the scheme, host or path that it used. The agent writes its own. */
const REPLACED = new Set([
  'client-ip',
  'forwarded',
  'forwarded-for',
  'front-end-https',
  'path-info',
  'remote-addr',
  'script-name',
  'x-client-ip',
  'x-cluster-client-ip',
  'x-forwarded',
  'x-forwarded-for',
  'x-forwarded-host',
  'x-forwarded-port',
  'x-forwarded-prefix',
  'x-forwarded-proto',
  'x-forwarded-protocol',
  'x-forwarded-scheme',
  'x-forwarded-server',
  'x-forwarded-ssl',
  'x-original-forwarded-for',
  'x-original-url',
  'x-real-ip',
  'x-rewrite-url',
  'x-scheme',
  'x-script-name',
  'x-url-scheme',
]);

/** A CDN or a sign-in proxy sets these, and the agent has nothing to put in their place. */
const FROM_PROXIES = /^(x-forwarded-.+|remote-user|(cf-connecting|true-client|fastly-client)-ip)$/;

/** Whether a header that has come with a request may travel on. `name` is in lower case. */
export function mayBeForwarded(name: string, isFromTrustedProxy: boolean): boolean {
  const hyphenated = withHyphens(name);
  if (REPLACED.has(hyphenated)) return false;
  // A proxy replaces the spelling with hyphens, and passes on a client's other spellings.
  return !FROM_PROXIES.test(hyphenated) || (isFromTrustedProxy && hyphenated === name);
}
