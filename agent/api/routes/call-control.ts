import { z } from 'zod';
import { type CallRecord, found, HotfnError, newId } from '../../../common';
import { unsealBody } from '../../calls/sealing';
import { STEP_STATUSES } from '../../workflows/workflows';
import { type AgentParts, endpoint } from '../endpoint';
import { pageSize } from '../paging';

const RETRY_SUMMARY =
  'Run a failed asynchronous call again as a new call, or resume a workflow’s run';

async function outermostRun(records: AgentParts['records'], runId: string): Promise<string> {
  const caller = (await records.find(runId))?.run;
  return caller ? outermostRun(records, caller.id) : runId;
}

async function retry(
  { view, records, queue, workflows }: AgentParts,
  record: CallRecord,
): Promise<{ call_id: string }> {
  const refusal = new HotfnError(
    'conflict',
    'only an asynchronous call that has failed can be run again',
  );
  if (!record.async || !['failed', 'timeout', 'cancelled'].includes(record.status)) throw refusal;
  if (record.run) {
    // Its run would not hear of the result, and would do the work again when it is resumed.
    const runId = await outermostRun(records, record.run.id);
    const message = `the call is a step of the run ${runId}; resume that with \`hotfn calls retry ${runId}\``;
    throw new HotfnError('conflict', message);
  }
  const fn = view.fn(record.fn_id);
  if (await workflows.resume(record)) return { call_id: record.id };
  // Another request may just have resumed it.
  if (record.workflow && (await records.get(record.id)).retry_count !== record.retry_count)
    throw refusal;
  const { input, redacted_input } = (await records.payloads([record])).get(record.id) ?? {};
  if (!input) throw refusal;
  const { tag, contract } = input;
  const id = newId();
  await queue.submit({
    id,
    target: { fn, revision: view.revisionOf(fn, tag) },
    trigger: record.trigger_type,
    request: await unsealBody(view, fn.app_id, input),
    tag,
    contract,
    retries: { record, redactedBody: redacted_input?.body },
  });
  return { call_id: id };
}

export const callControlEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/calls/{call}/steps',
    summary:
      'Get the outline and the steps of a workflow’s run: a sample, or with any parameter a page',
    query: z.object({
      task: z
        .string()
        .regex(/^\/\P{Cc}*$/u, 'must be a JSON Pointer, such as /do/0/first')
        .optional(),
      status: z.enum(STEP_STATUSES).optional(),
      cursor: z.coerce.number().int().min(0).max(1e9).optional(),
      per_page: pageSize(100).optional(),
    }),
    async handle({ records, workflows, params, query }) {
      const { task, status, cursor, per_page } = query;
      const isPage = (task ?? status ?? cursor ?? per_page) !== undefined;
      const filter = isPage ? { task, status, after: cursor, limit: per_page ?? 100 } : undefined;
      return workflows.steps(await records.get(params.call), filter);
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/calls/{call}/cancel',
    summary: 'Cancel an asynchronous call, or a workflow’s run and its calls',
    status: 202,
    async handle({ records, workflows, params }) {
      await workflows.cancel(await records.get(params.call));
      return { call_id: params.call };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/calls/{call}/retry',
    summary: RETRY_SUMMARY,
    status: 202,
    handle: async (context) => retry(context, await context.records.get(context.params.call)),
  }),
  endpoint({
    method: 'post',
    path: '/v2/fns/{id}/calls/{call}/retry',
    summary: RETRY_SUMMARY,
    status: 202,
    async handle(context) {
      const record = await context.records.get(context.params.call);
      return retry(context, found(record.fn_id === context.params.id ? record : undefined, 'Call'));
    },
  }),
];
