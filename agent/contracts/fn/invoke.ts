import { HotfnError } from '../../../common';
import { newCall } from '../../calls/call';
import { LOAD_INTENT } from '../../containers/load-code';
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
    if (isDetached(incoming)) {
      const request = await incoming.toQueue(false);
      return enqueue(incoming, target, services, { trigger: 'invoke', request });
    }
    const call = newCall(incoming, target, 'invoke', await incoming.passOn(false, target));
    await services.runner.run(call, incoming);
  },
  fail: failAsFn,
};
