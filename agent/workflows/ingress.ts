import { HotfnError, omit, tryJson } from '../../common';
import { type Problem, WORKFLOW_LIMITS } from '../../common/workflows';
import { enqueue, isAsync, isDetached, submit } from '../ingress/enqueue';
import type { Incoming } from '../ingress/incoming';
import type { Ingress } from '../ingress/ingress';
import { failAsFn } from '../ingress/statuses';
import type { RunResult, Waiters } from './waiters';

/** Every route to a workflow. The body is the run's input, and the answer its output or its fault. */
export function workflowIngress(waiters: Waiters): Ingress {
  return {
    async handle(incoming, target, services) {
      const { trigger, method, query, restricted } = incoming;
      // A link's preview, or a browser's preflight, must not start a run.
      if (trigger ? method === 'HEAD' || method === 'OPTIONS' : method !== 'POST') {
        throw new HotfnError('method_not_allowed', 'Method not allowed');
      }
      const request = incoming.withBody(false, await incoming.body(WORKFLOW_LIMITS.valueBytes));
      const call = { trigger: trigger ? 'http' : 'invoke', request } as const;
      const isQueued = trigger
        ? isAsync(incoming, target)
        : isDetached(incoming) ||
          (!restricted && new URLSearchParams(query).get('integration') === 'async');
      if (isQueued) return enqueue(incoming, target, services, call);

      const id = await submit(incoming, target, services, call);
      const { timeout } = target.revision.spec;
      const result = await waiters.wait(id, timeout * 1000, incoming.onGone);
      if (result) return answer(incoming, result);
      const message = 'the run has not ended yet, and goes on';
      incoming.sendJson(504, { message, code: 'timeout', call_id: id });
    },
    fail: failAsFn,
  };
}

function answer(incoming: Incoming, { record, body }: RunResult): void {
  const { status_code: status = 500, error_code = 'internal', error = '' } = record;
  if (!body) throw new HotfnError(error_code, error);
  if (record.status === 'success')
    return incoming.whole({ status, headers: ['Content-Type', 'application/json'] }, body);
  // As with any function, a stranger is not told what went wrong inside.
  const isHidden = incoming.restricted && status >= 500;
  const problem = isHidden
    ? Buffer.from(JSON.stringify(omit(tryJson(body) as Problem, ['detail', 'instance'])))
    : body;
  incoming.whole({ status, headers: ['Content-Type', 'application/problem+json'] }, problem);
}
