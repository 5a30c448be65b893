import { z } from 'zod';
import { byAppId } from '../access';
import { endpoint } from '../endpoint';
import { pageSize } from '../paging';

export const historyEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/history',
    summary: 'List the changes to an app, newest first',
    access: byAppId('read'),
    query: z.object({
      function: z
        .string()
        .regex(/^\P{Cc}*$/u, 'is not the name of a function')
        .optional(),
      cursor: z.coerce.number().int().min(0).optional(),
      per_page: pageSize(30),
    }),
    async handle({ view, history, params, query }) {
      const filter = { fnName: query.function, before: query.cursor, limit: query.per_page };
      const { entries, next } = await history.list(view.app(params.id).id, filter);
      return { items: entries, next_cursor: next?.toString() };
    },
  }),
];
