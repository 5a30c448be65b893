import { z } from 'zod';
import { type Fn, LIMITS } from '../../../common';
import { byAppId, byFnId } from '../access';
import { type AgentParts, endpoint } from '../endpoint';
import { callId, epochSeconds, logPosition, searchText } from '../filters';

const logQuery = z.object({
  tail: z.coerce.number().int().min(0).default(100),
  after: logPosition,
  before: logPosition,
  call_id: callId.optional(),
  grep: searchText,
  from_time: epochSeconds,
});

async function readLogs({ logs }: AgentParts, fns: Fn[], query: z.output<typeof logQuery>) {
  const { tail, after, before, call_id, grep, from_time = 0 } = query;
  const names = new Map(fns.map(({ id, name }) => [id, name]));
  const limit = Math.min(LIMITS.logLinesPerRead, after === undefined ? tail : Infinity);
  const filter = { callId: call_id, text: grep, after, before, limit };
  const { lines, next, previous } = await logs.read([...names.keys()], filter);
  // Lines are in the order of time, so the database need not search for those that are new enough.
  const items = lines
    .filter(({ time }) => time >= from_time * 1000)
    .map((entry) => ({
      time: new Date(entry.time).toISOString(),
      stream: entry.stream,
      call_id: entry.call_id ?? undefined,
      line: entry.line,
      function_name: names.get(entry.fn_id),
    }));
  return { items, next_cursor: String(next), previous_cursor: previous?.toString() };
}

export const logEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/logs',
    summary: 'Read a function’s last log lines, or those after a cursor',
    access: byFnId('read'),
    query: logQuery,
    handle: (context) => readLogs(context, [context.view.fn(context.params.id)], context.query),
  }),
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/logs',
    summary: 'Read the last log lines of all an app’s functions, or those after a cursor',
    access: byAppId('read'),
    query: logQuery,
    handle(context) {
      const { view, params, query } = context;
      return readLogs(context, view.fns.within(view.app(params.id).id), query);
    },
  }),
];
