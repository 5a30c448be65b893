import { setTimeout as sleep } from 'node:timers/promises';
import { type CallRecord, found, HotfnError, LIMITS, newId } from '../../../common';
import { endpoint, type AgentParts } from '../endpoint';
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
      const filter = { callId: id, limit: LIMITS.logLinesPerRead };
      const { lines } = await context.logs.read([fn_id], filter);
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
];
