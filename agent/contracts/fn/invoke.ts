import { filterHeaders, findHeader, HotfnError, isWebApp, type ReplyHead } from '../../../common';
import { newCall } from '../../calls/call';
import { LOAD_INTENT } from '../../containers/load-code';
import { amending } from '../../ingress/amend';
import { enqueue, isDetached } from '../../ingress/enqueue';
import type { Ingress } from '../../ingress/ingress';
import { failAsFn } from '../../ingress/statuses';

/** `POST /invoke/{fn id}`: headers cross both ways as they are. */
export const invokeIngress: Ingress = {
  async handle(incoming, target, services) {
    if (incoming.method !== 'POST')
      throw new HotfnError('method_not_allowed', 'Method not allowed');
    if (incoming.req.headers['fn-intent']?.includes(LOAD_INTENT)) {
      throw new HotfnError('invalid', `Fn-Intent: ${LOAD_INTENT} is the agent’s alone to send`);
    }
    // A server believes these, so they are the agent's to write.
    if (isWebApp(target.revision.spec)) incoming.headers = incoming.forwardedHeaders('');
    if (isDetached(incoming) || target.revision.spec.format === 'job') {
      const request = await incoming.toQueue(false);
      return enqueue(incoming, target, services, { trigger: 'invoke', request });
    }
    const call = newCall(incoming, target, 'invoke', await incoming.passOn(false, target));
    // A fetch handler, and a function that calls another, know nothing of Fn's status header.
    const isPlain = incoming.parent || target.revision.spec.integration === 'fetch';
    await services.runner.run(call, isPlain ? amending(incoming, withOwnStatus) : incoming);
  },
  fail: failAsFn,
};

function withOwnStatus(head: ReplyHead): ReplyHead {
  const own = findHeader(head.headers, 'fn-http-status') ?? '';
  return {
    ...head,
    status: /^[2-5]\d\d$/.test(own) ? Number(own) : head.status,
    headers: filterHeaders(head.headers, (name) => !/^fn-(http-status|error-code)$/.test(name)),
  };
}
