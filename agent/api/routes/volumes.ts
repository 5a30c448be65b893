import { forgetHome } from '../../catalog/rules/volumes';
import { byAppId } from '../access';
import { endpoint } from '../endpoint';

export const volumeEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/volumes',
    summary: 'List an app’s volumes, with their sizes',
    access: byAppId('read'),
    handle: async ({ view, volumes, params }) => ({
      items: await volumes.list(view.app(params.id)),
    }),
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/volumes/{name}',
    summary: 'Delete a volume that no function mounts, and its data',
    handle: ({ view, volumes, author, params }) =>
      volumes.remove(view.app(params.id), params.name, author),
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/home',
    summary:
      'Forget the agent that has an app’s volumes and network, so that another begins with empty ones',
    handle: ({ catalog, view, params }) =>
      catalog.change((draft) => forgetHome(draft, view.app(params.id))),
  }),
];
