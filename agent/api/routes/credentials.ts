import { z } from 'zod';
import { found, LIMITS, type Secret, type Token } from '../../../common';
import { parse, secretName, variableValue } from '../../../common/schemas';
import { newInvokeToken } from '../../catalog/keys';
import { addToken, deleteSecret, setSecret } from '../../catalog/rules/credentials';
import { endpoint } from '../endpoint';

const SERVICE_TOKEN_MS = 60_000;

const presentSecret = ({ name, created_at, updated_at }: Secret): object => ({
  name,
  created_at,
  updated_at,
});
const presentToken = ({ id, name, created_at }: Token): object => ({ id, name, created_at });

export const credentialEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/secrets',
    summary: 'List the names of an app’s secrets',
    handle({ view, params }) {
      const secrets = view.secrets.within(view.app(params.id).id);
      return { items: secrets.sort((a, b) => (a.name < b.name ? -1 : 1)).map(presentSecret) };
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/apps/{id}/secrets/{name}',
    summary: 'Set a secret. Its value cannot be read back',
    body: z.object({ value: variableValue }),
    handle({ catalog, view, params, body }) {
      const { name } = parse(z.object({ name: secretName }), params);
      return catalog.change((draft) =>
        presentSecret(setSecret(draft, view.app(params.id), name, body.value)),
      );
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/secrets/{name}',
    summary: 'Delete a secret that no function uses, and no unfinished run',
    async handle({ catalog, view, kinds, params }) {
      // A run that begins after this is on a revision that calls can reach, which the rule looks at.
      const inUse = Object.values(kinds).map(
        async (kind) => kind.revisionsInUse?.(params.id) ?? [],
      );
      const runs = (await Promise.all(inUse)).flat();
      return catalog.change((draft) => deleteSecret(draft, view.app(params.id), params.name, runs));
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/tokens',
    summary: 'List an app’s invoke tokens',
    handle({ view, params }) {
      const tokens = view.tokens.within(view.app(params.id).id);
      return { items: tokens.sort((a, b) => (a.id < b.id ? -1 : 1)).map(presentToken) };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/tokens',
    summary: 'Make a token that can call the app’s private functions. It is shown only this once',
    body: z.object({ name: z.string().max(LIMITS.nameLength).default('') }),
    async handle({ catalog, view, params, body }) {
      const token = newInvokeToken();
      const stored = await catalog.change((draft) =>
        addToken(draft, view.app(params.id), body.name, token),
      );
      return { ...presentToken(stored), token };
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
    handle({ view, params }) {
      const expires = Date.now() + SERVICE_TOKEN_MS;
      const token = view.keys.serviceToken(view.app(params.id).id, expires);
      return { token, expires_at: new Date(expires).toISOString() };
    },
  }),
];
