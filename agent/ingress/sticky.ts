import type { Fn, Revision } from '../../common';
import type { View } from '../catalog/view';
import type { Incoming } from './incoming';

/**
 * Draws a revision for a browser once, and names it in a cookie, so that a page and its scripts come
 * from the same one. The cookie counts for as long as that revision has a share.
 */
export function drawSticky(view: View, fn: Fn, incoming: Incoming): Revision {
  // Several functions may share a host.
  const name = `hotfn-revision-${fn.id.slice(-8)}`;
  const cookies = incoming.req.headers.cookie?.split(/;\s*/) ?? [];
  const kept = fn.traffic?.find(({ revision }) => cookies.includes(`${name}=${revision}`));
  if (kept) return view.numbered(fn, kept.revision);
  const drawn = view.draw(fn);
  const secure = incoming.origin.startsWith('https:') ? '; Secure' : '';
  incoming.extraHeaders.push(
    'Set-Cookie',
    `${name}=${drawn.number}; Path=/; HttpOnly; SameSite=Lax${secure}`,
  );
  return drawn;
}
