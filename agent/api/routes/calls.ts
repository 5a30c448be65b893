import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import {
  CALL_STATUSES,
  type CallRecord,
  firstIdAt,
  found,
  HotfnError,
  isId,
  newId,
} from '../../../common';
import { endpoint, type AgentParts } from '../endpoint';
import { pageQuery } from '../paging';
import { presentCalls, presentWhole } from '../present-calls';

/** A call's output can arrive this long after its reply, and longer through another agent. */
const LOG_LAG_MS = 300;
const MOST_LINES = 5000;

const callId = z.string().refine(isId, 'is not the id of a call');
const epochSeconds = z.coerce.number().min(0).max(1e11).optional();

async function callOf(
  { records }: AgentParts,
  { id, call }: Record<'id' | 'call', string>,
): Promise<CallRecord> {
  const record = await records.get(call);
  return found(record.fn_id === id ? record : undefined, 'Call');
}

export const callEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/calls',
    summary: 'List a function’s calls, newest first',
    query: pageQuery.extend({
      cursor: callId.optional(),
      status: z.enum(CALL_STATUSES).optional(),
      from_time: epochSeconds,
      to_time: epochSeconds,
    }),
    async handle(context) {
      const { cursor, status, from_time, to_time, per_page } = context.query;
      const list = await context.records.list(context.view.fn(context.params.id).id, {
        status,
        before: cursor ?? (to_time ? firstIdAt(to_time * 1000) : undefined),
        after: from_time ? firstIdAt(from_time * 1000) : undefined,
        limit: per_page + 1,
      });
      const next_cursor = list.length > per_page ? list[per_page - 1]?.id : undefined;
      return presentCalls(context, list.slice(0, per_page), 'items', { next_cursor });
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/calls/{call}',
    summary: 'Get a call’s record',
    handle: async (context) => presentWhole(context, await callOf(context, context.params)),
  }),
  endpoint({
    method: 'get',
    path: '/v2/calls/{call}',
    summary: 'Get a call’s record by its id alone',
    handle: async (context) =>
      presentWhole(context, await context.records.get(context.params.call)),
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/calls/{call}/log',
    summary: 'Get what a call printed',
    async handle(context) {
      const { id, fn_id, completed_at = 0, start_log = [] } = await callOf(context, context.params);
      await sleep(Math.min(LOG_LAG_MS, Math.max(0, completed_at + LOG_LAG_MS - Date.now())));
      const lines = await context.logs.read(fn_id, { callId: id, limit: MOST_LINES });
      const log = [...start_log, ...lines.map(({ line }) => line)]
        .map((line) => `${line}\n`)
        .join('');
      return { call_id: id, log };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/fns/{id}/calls/{call}/retry',
    summary: 'Run a failed asynchronous call again, as a new call',
    status: 202,
    async handle(context) {
      const { view, records, queue, params } = context;
      const record = await callOf(context, params);
      const { input, redacted_input } = (await records.payloads([record])).get(record.id) ?? {};
      if (!input || !record.async || !['failed', 'timeout', 'cancelled'].includes(record.status)) {
        throw new HotfnError(
          'conflict',
          'only an asynchronous call that has failed can be run again',
        );
      }
      const { tag, contract } = input;
      const id = newId();
      const fn = view.fn(record.fn_id);
      await queue.submit({
        id,
        target: { fn, revision: view.revisionOf(fn, tag) },
        trigger: record.trigger_type,
        request: input,
        tag,
        contract,
        retries: { record, redactedBody: redacted_input?.body },
      });
      return { call_id: id };
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/logs',
    summary: 'Read a function’s last log lines, or those after a cursor',
    query: z.object({
      tail: z.coerce.number().int().min(0).default(100),
      after: z.coerce.number().int().min(0).optional(),
      call_id: callId.optional(),
    }),
    async handle({ view, logs, params, query: { tail, after, call_id } }) {
      // Even a tail of none needs the last line, for its position.
      const limit = after === undefined ? Math.min(MOST_LINES, Math.max(1, tail)) : MOST_LINES;
      const lines = await logs.read(view.fn(params.id).id, { callId: call_id, after, limit });
      const items = (after === undefined && tail === 0 ? [] : lines).map((entry) => ({
        time: new Date(entry.time).toISOString(),
        stream: entry.stream,
        call_id: entry.call_id ?? undefined,
        line: entry.line,
      }));
      return { items, next_cursor: String(lines.at(-1)?.seq ?? after ?? 0) };
    },
  }),
];
