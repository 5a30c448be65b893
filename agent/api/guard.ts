import type { IncomingMessage } from 'node:http';
import { domainIn, HotfnError, wildcardOf } from '../../common';
import type { Builds } from '../builds/builds';
import { checkImageName } from '../catalog/limits/images';
import { TokenApp } from '../catalog/limits/token-app';
import type { View } from '../catalog/view';
import type { Principal } from './principal';

// Checks that cannot wait until a change is drafted, because they need the request or precede a pull.

/** Call this before an image that a request names is looked up or pulled. */
export function refuseForeignImage(
  { view, builds, principal: { token } }: { view: View; builds: Builds; principal: Principal },
  image: string | undefined,
): void {
  if (token && image) checkImageName(new TokenApp(view, token.app_id), image, builds.registry);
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
