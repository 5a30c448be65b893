import { z } from 'zod';
import { appFields, appName } from '../../../common/schemas';
import { createApp, deleteApp, updateApp } from '../../catalog/rules/apps';
import { endpoint } from '../endpoint';
import { checkIdentity, identityFields, creationFields } from '../identity';
import { pageByName, pageQuery } from '../paging';
import { presentApp } from '../present';

export const appEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps',
    summary: 'List apps',
    query: pageQuery.extend({ name: z.string().optional() }),
    handle: ({ view, query }) => pageByName(view.apps.within(''), query, presentApp),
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
    handle: ({ view, params }) => presentApp(view.app(params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/v2/apps/{id}',
    summary: 'Update an app; an empty value removes its key',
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
    handle: ({ catalog, view, volumes, params, query }) =>
      query.volumes
        ? volumes.removeWithApp(view.app(params.id))
        : catalog.change((draft) => deleteApp(draft, view.app(params.id))),
  }),
];
