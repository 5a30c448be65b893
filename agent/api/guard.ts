import type { IncomingMessage } from 'node:http';
import { bearerToken, domainIn, HotfnError, wildcardOf } from '../../common';
import type { Keys } from '../catalog/keys';
import { foreignHeader } from '../ingress/access';

/** Management needs the admin token. Where there is none, it is for programs on this machine. */
export function requireAdmin({ headers }: IncomingMessage, keys: Keys): void {
  if (keys.hasAdminToken) {
    const token = bearerToken(headers.authorization);
    if (token && keys.isAdmin(token)) return;
    const message = token
      ? 'that token is not the agent’s admin token'
      : 'management needs the admin token, as `Authorization: Bearer`';
    throw new HotfnError('unauthorized', message);
  }
  const foreign = foreignHeader(headers);
  if (foreign) {
    const message = `the ${foreign} header shows that this request is not local; start the agent with --token to allow that`;
    throw new HotfnError('forbidden', message);
  }
}

/** A domain has no management, so a client that made one of its own address could not undo that. */
export function refuseLockout(
  { req, origin }: { req: IncomingMessage; origin: string },
  host: string | undefined,
): void {
  for (const name of [req.headers.host, origin.split('/')[2]].map(domainIn)) {
    if (name === undefined || (host !== name && host !== wildcardOf(name))) continue;
    const message = `host: this request manages the agent at ${name}, which would then serve only triggers`;
    throw new HotfnError('conflict', message);
  }
}
