import { type App, found, type Grants, type Token } from '../../../common';
import { grantsSchema, tokenFields } from '../../../common/schemas';
import { addToken } from '../../catalog/rules/credentials';
import { byAppId } from '../access';
import { endpoint } from '../endpoint';

const SERVICE_TOKEN_MS = 60_000;

function presentToken({ id, name, scopes, created_at, expires_at }: Token): object {
  return { id, name, scopes, created_at, expires_at };
}

function presentGrants({ grants }: App): Grants {
  return grants ?? { images: [], networks: [], domains: [] };
}

export const tokenEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/whoami',
    summary: 'Say whose the request’s token is, and what it may do',
    access: 'any scope',
    handle: ({ principal }) => principal.identity,
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/tokens',
    summary: 'List an app’s tokens',
    handle({ view, params }) {
      const tokens = view.tokens.within(view.app(params.id).id);
      return { items: tokens.sort((a, b) => (a.id < b.id ? -1 : 1)).map(presentToken) };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/tokens',
    summary: 'Make a token for the app. It is shown only this once',
    body: tokenFields,
    async handle({ catalog, view, params, body }) {
      const { token, value } = await catalog.change((draft) =>
        addToken(draft, view.app(params.id), body),
      );
      return { ...presentToken(token), token: value };
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/tokens/{token}',
    summary: 'Revoke a token, by its id',
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => {
        const token = view.tokens.get(params.token);
        draft.remove('token', found(token?.app_id === params.id ? token : undefined, 'Token'));
      }),
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/service-tokens',
    summary:
      'Sign a token that can call the app’s private functions for a minute. It is not stored',
    access: byAppId('deploy'),
    handle({ view, params }) {
      const expires = Date.now() + SERVICE_TOKEN_MS;
      const token = view.keys.serviceToken(view.app(params.id).id, expires);
      return { token, expires_at: new Date(expires).toISOString() };
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/grants',
    summary: 'List the images, networks and domains that the admin has given to the app',
    access: byAppId('read'),
    handle: ({ view, params }) => presentGrants(view.app(params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/v2/apps/{id}/grants',
    summary: 'Set the further images, networks and domains that the app’s deploy tokens may use',
    body: grantsSchema,
    handle: ({ catalog, view, params, body: grants }) =>
      catalog.change((draft) =>
        presentGrants(draft.put('app', { ...view.app(params.id), grants })),
      ),
  }),
];
