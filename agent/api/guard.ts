import type { IncomingMessage } from 'node:http';
import { bearerToken, HotfnError, isLoopback } from '../../common';
import type { Keys } from '../catalog/keys';

const FOREIGN_HEADER = /^(origin|forwarded|via|x-real-ip|x-forwarded-.*)$/;

/**
 * Management needs the admin token. Where there is none, it is for programs on this machine: not
 * for a web page, even one whose name resolves to loopback, and not for a proxy's clients.
 */
export function requireAdmin({ headers }: IncomingMessage, keys: Keys): void {
  if (keys.hasAdminToken) {
    const token = bearerToken(headers.authorization);
    if (token && keys.isAdmin(token)) return;
    const message = token
      ? 'that token is not the agent’s admin token'
      : 'management needs the admin token, as `Authorization: Bearer`';
    throw new HotfnError('unauthorized', message);
  }
  const isLocal = isLoopback((headers.host ?? '').replace(/:\d+$/, ''));
  const foreign = isLocal ? Object.keys(headers).find((name) => FOREIGN_HEADER.test(name)) : 'host';
  if (foreign) {
    const message = `the ${foreign} header shows that this request is not local; start the agent with --token to allow that`;
    throw new HotfnError('forbidden', message);
  }
}
