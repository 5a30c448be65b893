import type { IncomingMessage } from 'node:http';
import {
  ADMIN_NAME,
  bearerToken,
  HotfnError,
  type Identity,
  impliedScopes,
  ROUTES_HEADER,
  type Scope,
  SCOPES,
  type Token,
  tokenCovers,
} from '../../common';
import { isScopedToken } from '../catalog/keys';
import type { View } from '../catalog/view';
import { foreignHeader } from '../ingress/access';

/** A stored token, or what stands for a service token. */
export type AppToken = Pick<Token, 'id' | 'app_id' | 'name' | 'scopes' | 'expires_at'>;

/** Who makes a management request: the admin, or the holder of an app's token. */
export class Principal {
  /** Absent for the admin. */
  readonly token: AppToken | undefined;
  readonly #view: View;
  /** How to refuse a token that has no scopes, which is answered as a wrong admin token is. */
  readonly #wrongToken: (() => HotfnError) | undefined;

  private constructor(view: View, token?: AppToken, wrongToken?: () => HotfnError) {
    this.#view = view;
    this.token = token;
    this.#wrongToken = wrongToken;
  }

  /** Throws unless the request has a valid token, or needs none. */
  static of(view: View, req: IncomingMessage): Principal {
    const token = identify(view, req);
    return new Principal(view, token, token?.scopes ? undefined : () => refusal(view, req));
  }

  /** Whoever uses an endpoint that is open to anyone. It may do nothing else. */
  static nobody(view: View): Principal {
    return new Principal(view, { id: '', app_id: '', name: 'nobody', scopes: [] });
  }

  get name(): string {
    return this.token ? this.token.name || this.token.id : ADMIN_NAME;
  }

  get identity(): Identity {
    const { name, token } = this;
    if (!token) return { admin: true, name, scopes: SCOPES };
    const { id, app_id, scopes, expires_at } = token;
    const app = { app_id, app_name: this.#view.app(app_id).name };
    return { admin: false, name, scopes: impliedScopes(scopes), token_id: id, ...app, expires_at };
  }

  /** Without `appId`: whether it may do so in any app. */
  may(scope: Scope, appId?: string): boolean {
    const { token } = this;
    return !token || tokenCovers(token, scope, this.#view.apps.get(appId ?? token.app_id));
  }

  require(scope: Scope, appId?: string): void {
    if (this.may(scope, appId)) return;
    const { app_name, scopes } = this.identity;
    if (this.may(scope))
      this.#refuse(`the token holds only in the app ${app_name} and its previews`);
    this.#refuse(`this needs a token with the scope ${scope}; yours has ${scopes.join(', ')}`);
  }

  requireScopes(): void {
    if (this.token && !this.token.scopes) this.#refuse('this needs a token that has a scope');
  }

  requireAdmin(): void {
    if (this.token) this.#refuse('this needs the admin token; an app’s token may not do it');
  }

  #refuse(message: string): never {
    throw this.#wrongToken?.() ?? new HotfnError('forbidden', message);
  }
}

function identify(view: View, req: IncomingMessage): AppToken | undefined {
  const given = bearerToken(req.headers.authorization) ?? '';
  if (view.keys.isAdmin(given)) return undefined;
  const stored = view.storedToken(given);
  if (stored && view.hasExpired(stored))
    throw new HotfnError('unauthorized', `the token expired at ${stored.expires_at}`);
  if (isScopedToken(given)) {
    if (stored) return stored;
    throw new HotfnError('unauthorized', 'the agent has no such token; it may have been revoked');
  }
  // Where there is no admin token, management is for programs on this machine.
  if (!view.keys.hasAdminToken && !proxyHeader(req)) return undefined;
  if (stored) return stored;
  const app_id = view.keys.appOfServiceToken(given, Date.now());
  if (app_id && view.apps.get(app_id)) return { id: '', app_id, name: 'a service token' };
  throw refusal(view, req);
}

function proxyHeader({ headers }: IncomingMessage): string | undefined {
  return foreignHeader(headers) ?? (ROUTES_HEADER in headers ? ROUTES_HEADER : undefined);
}

function refusal({ keys }: View, req: IncomingMessage): HotfnError {
  if (!keys.hasAdminToken) {
    const message = `the ${proxyHeader(req)} header shows that this request is not local; start the agent with --token to allow that`;
    return new HotfnError('forbidden', message);
  }
  const message = bearerToken(req.headers.authorization)
    ? 'that token is not the agent’s admin token'
    : 'management needs the admin token, as `Authorization: Bearer`';
  return new HotfnError('unauthorized', message);
}
