import type { Scope } from '../../common';
import type { Records } from '../calls/records';
import type { View } from '../catalog/view';

/** Who may use an endpoint besides the admin. An endpoint that does not say is the admin's alone. */
export type Access<Context> = 'anyone' | 'any scope' | TokenAccess<Context>;

export interface TokenAccess<Context> {
  scope: Scope;
  /**
   * Finds the id of the app that the request is about, which the token must cover. With `filtered`,
   * the handler itself leaves out what `principal.may` does not allow.
   */
  app: 'filtered' | { of(context: Context): string | Promise<string>; readsBody?: true };
}

export interface Request<Param extends string> {
  view: View;
  records: Records;
  params: Record<Param, string>;
}

/** For an endpoint whose app is found in some other way than those below. */
export function inApp<Context>(
  scope: Scope,
  of: (context: Context) => string | Promise<string>,
): TokenAccess<Context> {
  return { scope, app: { of } };
}

export const filtered = (scope: Scope): TokenAccess<unknown> => ({ scope, app: 'filtered' });

/** For a body that names its app. Any other access is checked before the body is read. */
export const byBodyAppId = (
  scope: Scope,
): TokenAccess<{ view: View; body: { app_id: string } }> => ({
  scope,
  app: { of: ({ view, body }) => view.app(body.app_id).id, readsBody: true },
});

// Each is named after what the path's parameter stands for.

export const byAppId = (scope: Scope) =>
  inApp<Request<'id'>>(scope, ({ view, params }) => view.app(params.id).id);

/** An app that does not exist is refused too, since a token cannot create one. */
export const byAppName = (scope: Scope) =>
  inApp<Request<'app'>>(scope, ({ view, params }) => view.apps.find('', params.app)?.id ?? '');

export const byFnId = (scope: Scope) =>
  inApp<Request<'id'>>(scope, ({ view, params }) => view.fn(params.id).app_id);

export const byTriggerId = (scope: Scope) =>
  inApp<Request<'id'>>(scope, ({ view, params }) => view.trigger(params.id).app_id);

export const byCallId = (scope: Scope) =>
  inApp<Request<'call'>>(
    scope,
    async ({ records, params }) => (await records.get(params.call)).app_id,
  );
