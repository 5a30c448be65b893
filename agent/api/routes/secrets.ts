import { z } from 'zod';
import type { Secret } from '../../../common';
import { parse, secretName, variableValue } from '../../../common/schemas';
import {
  deletePreviewSecret,
  deleteSecret,
  FOR_PREVIEWS,
  setPreviewSecret,
  setSecret,
} from '../../catalog/rules/credentials';
import { byAppId } from '../access';
import { endpoint } from '../endpoint';

/** With `previews`, a route is about the secrets that all the app's previews get. */
const query = z.object({ previews: z.stringbool().default(false) });

function presentSecret({ name, created_at, updated_at }: Secret): object {
  const previews = name.startsWith(FOR_PREVIEWS) || undefined;
  return { name: name.replace(FOR_PREVIEWS, ''), previews, created_at, updated_at };
}

export const secretEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/secrets',
    summary: 'List the names of an app’s secrets',
    access: byAppId('read'),
    query,
    handle({ view, params, query: { previews } }) {
      const secrets = view.secrets
        .within(view.app(params.id).id)
        .filter(({ name }) => name.startsWith(FOR_PREVIEWS) === previews);
      return { items: secrets.sort((a, b) => (a.name < b.name ? -1 : 1)).map(presentSecret) };
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/apps/{id}/secrets/{name}',
    summary: 'Set a secret. Its value cannot be read back',
    access: byAppId('deploy'),
    query,
    body: z.object({ value: variableValue }),
    handle({ catalog, view, params, query: { previews }, body }) {
      const { name } = parse(z.object({ name: secretName }), params);
      const set = previews ? setPreviewSecret : setSecret;
      return catalog.change((draft) =>
        presentSecret(set(draft, view.app(params.id), name, body.value)),
      );
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/secrets/{name}',
    summary: 'Delete a secret that no function uses, and no unfinished run',
    access: byAppId('deploy'),
    query,
    async handle({ catalog, view, kinds, params, query: { previews } }) {
      const appIds = previews ? view.previewsOf(params.id).map(({ id }) => id) : [params.id];
      // A run that begins after this is on a revision that calls can reach, which the rule looks at.
      const inUse = appIds.flatMap((id) =>
        Object.values(kinds).map(async (kind) => kind.revisionsInUse?.(id) ?? []),
      );
      const runs = (await Promise.all(inUse)).flat();
      const remove = previews ? deletePreviewSecret : deleteSecret;
      return catalog.change((draft) => remove(draft, view.app(params.id), params.name, runs));
    },
  }),
];
