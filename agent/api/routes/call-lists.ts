import { z } from 'zod';
import { CALL_STATUSES, firstIdAt } from '../../../common';

import { FN_STATUS } from '../../ingress/statuses';
import { byAppId, byFnId } from '../access';
import { type AgentParts, endpoint } from '../endpoint';
import { callId, epochSeconds, searchText } from '../filters';
import { pageQuery } from '../paging';
import { presentCalls } from '../present-calls';

const listQuery = pageQuery.extend({
  cursor: callId.optional(),
  status: z.enum([...CALL_STATUSES, 'waiting']).optional(),
  http_status: z
    .string()
    .regex(/^[1-5](\d\d|xx)$/i, 'must be a status such as 404, or a class such as 5xx')
    .optional(),
  grep: searchText,
  parent_id: callId.optional(),
  from_time: epochSeconds,
  to_time: epochSeconds,
});

/** The statuses that fit the pattern, and the errors that are answered with one of them. */
function outcomesOf(pattern: string): string[] {
  const first = Number(pattern.replace(/x/gi, '0'));
  const statuses = Array.from({ length: /x/i.test(pattern) ? 100 : 1 }, (_, at) => first + at);
  const errors = Object.entries(FN_STATUS).filter(([, status]) => statuses.includes(status));
  return [...statuses.map(String), ...errors.map(([code]) => code)];
}

async function listCalls(
  parts: AgentParts,
  fnIds: string[],
  query: z.output<typeof listQuery>,
): Promise<Buffer> {
  const { cursor, status, http_status, grep, parent_id, from_time, to_time, per_page } = query;
  const list = await parts.records.list(fnIds, {
    status: status === 'waiting' ? 'running' : status,
    isWaiting: status === 'waiting',
    outcomes: http_status ? outcomesOf(http_status) : undefined,
    error: grep,
    parentId: parent_id,
    before: cursor ?? (to_time ? firstIdAt(to_time * 1000) : undefined),
    after: from_time ? firstIdAt(from_time * 1000) : undefined,
    limit: per_page + 1,
  });
  const next_cursor = list.length > per_page ? list[per_page - 1]?.id : undefined;
  return presentCalls(parts, list.slice(0, per_page), 'items', { next_cursor });
}

export const callListEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/calls',
    summary: 'List a function’s calls, newest first',
    access: byFnId('read'),
    query: listQuery,
    handle: (context) => listCalls(context, [context.view.fn(context.params.id).id], context.query),
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/calls',
    summary: 'List the calls of all an app’s functions, newest first',
    access: byAppId('read'),
    query: listQuery,
    handle(context) {
      const { view, params, query } = context;
      const fnIds = view.fns.within(view.app(params.id).id).map(({ id }) => id);
      return listCalls(context, fnIds, query);
    },
  }),
];
