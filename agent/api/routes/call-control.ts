import { type CallRecord, found, HotfnError, isFinished, newId } from '../../../common';
import { unsealBody } from '../../calls/sealing';
import { byCallId, byFnId } from '../access';
import { type AgentParts, endpoint } from '../endpoint';

const RETRY_SUMMARY =
  'Run a failed asynchronous call again as a new call, or resume a workflow’s run';

async function outermostRun(records: AgentParts['records'], runId: string): Promise<string> {
  const caller = (await records.find(runId))?.run;
  return caller ? outermostRun(records, caller.id) : runId;
}

async function retry(
  { view, records, queue, kinds, clock }: AgentParts,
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
  for (const kind of Object.values(kinds))
    if (await kind.resume?.(record)) return { call_id: record.id };
  const { input, redacted_input } = (await records.payloads([record])).get(record.id) ?? {};
  if (!input) throw refusal;
  const { tag, contract } = input;
  const id = newId(clock.now());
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

async function cancel(
  { queue, kinds }: AgentParts,
  record: CallRecord,
): Promise<{ call_id: string }> {
  if (record.async && !isFinished(record)) {
    // The queue first, so that a call which is just leaving it for its kind is found in one or the other.
    if (await queue.cancel(record.id)) return { call_id: record.id };
    for (const kind of Object.values(kinds))
      if (await kind.cancel?.(record)) return { call_id: record.id };
  }
  throw new HotfnError('conflict', 'only an asynchronous call that has not ended can be cancelled');
}

export const callControlEndpoints = [
  endpoint({
    method: 'post',
    path: '/v2/calls/{call}/cancel',
    summary: 'Cancel an asynchronous call, or a workflow’s run and its calls',
    access: byCallId('deploy'),
    status: 202,
    handle: async (context) => cancel(context, await context.records.get(context.params.call)),
  }),
  endpoint({
    method: 'post',
    path: '/v2/calls/{call}/retry',
    summary: RETRY_SUMMARY,
    access: byCallId('deploy'),
    status: 202,
    handle: async (context) => retry(context, await context.records.get(context.params.call)),
  }),
  endpoint({
    method: 'post',
    path: '/v2/fns/{id}/calls/{call}/retry',
    summary: RETRY_SUMMARY,
    access: byFnId('deploy'),
    status: 202,
    async handle(context) {
      const record = await context.records.get(context.params.call);
      return retry(context, found(record.fn_id === context.params.id ? record : undefined, 'Call'));
    },
  }),
];
