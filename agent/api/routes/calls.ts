import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { type CallRecord, found, LIMITS } from '../../../common';
import { byCallId, byFnId } from '../access';
import { endpoint, type AgentParts } from '../endpoint';
import { logPosition } from '../filters';
import { presentWhole } from '../present-calls';

/** A call's output can arrive this long after its reply, and longer through another agent. */
const LOG_LAG_MS = 300;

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
    path: '/v2/fns/{id}/calls/{call}',
    summary: 'Get a call’s record',
    access: byFnId('read'),
    handle: async (context) => presentWhole(context, await callOf(context, context.params)),
  }),
  endpoint({
    method: 'get',
    path: '/v2/calls/{call}',
    summary: 'Get a call’s record by its id alone',
    access: byCallId('read'),
    handle: async (context) =>
      presentWhole(context, await context.records.get(context.params.call)),
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/calls/{call}/log',
    summary: 'Get the last lines that a call printed, or those before a cursor',
    access: byFnId('read'),
    query: z.object({ before: logPosition }),
    async handle(context) {
      const { id, fn_id, completed_at = 0, start_log = [] } = await callOf(context, context.params);
      await sleep(Math.min(LOG_LAG_MS, Math.max(0, completed_at + LOG_LAG_MS - Date.now())));
      const filter = { callId: id, before: context.query.before, limit: LIMITS.logLinesPerRead };
      const { lines, previous } = await context.logs.read([fn_id], filter);
      const log = [...(previous === undefined ? start_log : []), ...lines.map(({ line }) => line)]
        .map((line) => `${line}\n`)
        .join('');
      return { call_id: id, log, previous_cursor: previous?.toString() };
    },
  }),
];
