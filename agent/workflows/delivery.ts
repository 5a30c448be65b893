import { HotfnError, type Revision } from '../../common';
import type { View } from '../catalog/view';
import type { Delivered, Job } from '../queue/attempts';
import { loseReply } from '../queue/conclusions';
import type { Delivery } from '../queue/delivery';
import { queuedSize } from '../queue/store/types';
import { traceContextOf } from '../telemetry/tracing';

// A workflow has two sorts of queued call: the request that begins a run, and a run's `call: http`.

export function startRun(
  { call: { record, input } }: Job,
  revision: Revision,
  now: number,
): Delivered {
  const { depth, breadth = 1, headers } = input;
  Object.assign(record, {
    revision: revision.number,
    status: 'running',
    workflow: true,
    started_at: now,
  });
  const origin = { depth, breadth, traceHeaders: traceContextOf(headers), size: queuedSize(input) };
  return { record, start: { revision, origin } };
}

/** The call is made by a container of the run's own revision, while the catalog has that. */
export async function sendHttpStep(
  job: Job,
  view: View,
  { attempts, conclusions }: Delivery,
): Promise<Delivered> {
  const { fn, call } = job;
  const { record, input } = call;
  const revision = view.revisions.find(fn.id, String(record.revision)) ?? view.revisionOf(fn);
  const { kind, timeout } = revision.spec;
  const client =
    kind === 'workflow'
      ? revision
      : new HotfnError('invalid', 'the function is no longer a workflow');
  // A workflow's `timeout` bounds each of its HTTP calls, and the run can catch the error.
  const policy = { retries: 0, isCounted: false, noRuntimeMs: timeout * 1000 };
  const attempt = await attempts.make(job, client, policy);
  if ('record' in attempt) return attempt;
  const reply = attempt.output?.body;
  if (!input.isSealed) return { record, reply };
  try {
    // A server may quote the request's credentials, in forms that redaction would miss.
    return { record, reply, sealedReply: await conclusions.seal(record, reply) };
  } catch {
    loseReply(record);
    return { record };
  }
}
