import { z } from 'zod';
import { appFields, appName } from '../../../common/schemas';
import { createApp, deleteApp, updateApp } from '../../catalog/rules/apps';
import { byAppId, filtered } from '../access';
import { endpoint } from '../endpoint';
import { checkIdentity, identityFields, creationFields } from '../identity';
import { pageByName, pageQuery } from '../paging';
import { presentApp } from '../present';

export const appEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps',
    summary: 'List apps',
    access: filtered('read'),
    query: pageQuery.extend({ name: z.string().optional() }),
    handle({ view, principal, query }) {
      const apps = view.apps.within('').filter(({ id }) => principal.may('read', id));
      return pageByName(apps, query, (app) => presentApp(app, principal));
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps',
    summary: 'Create an app',
    body: appFields.extend({ ...creationFields, name: appName }),
    handle: ({ catalog, body }) =>
      catalog.change((draft) => presentApp(createApp(draft, body.name, body))),
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}',
    summary: 'Get an app',
    access: byAppId('read'),
    handle: ({ view, principal, params }) => presentApp(view.app(params.id), principal),
  }),
  endpoint({
    method: 'put',
    path: '/v2/apps/{id}',
    summary: 'Update an app; an empty value removes its key',
    access: byAppId('deploy'),
    body: appFields.extend(identityFields),
    handle: ({ catalog, view, params, body }) =>
      catalog.change((draft) => {
        const app = view.app(params.id);
        checkIdentity(app, body);
        return presentApp(updateApp(draft, app, body));
      }),
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}',
    summary: 'Delete an app and all that it holds; one that has volumes only with `volumes=true`',
    query: z.object({ volumes: z.stringbool().default(false) }),
    handle: ({ catalog, view, volumes, author, params, query }) =>
      query.volumes
        ? volumes.removeWithApp(view.app(params.id), author)
        : catalog.change((draft) => deleteApp(draft, view.app(params.id))),
  }),
];
