import type { TriggerType } from '../model/call';
import type { Target } from '../model/entities';
import { LIMITS } from '../model/limits';
import type { Incoming } from './incoming';
import type { Services } from './ingress';

/** Commits the request to the queue as it is, and answers 202. */
export async function detach(
  incoming: Incoming,
  target: Target,
  { queue }: Services,
  trigger: TriggerType,
): Promise<void> {
  const { id, tag } = incoming;
  const request = incoming.withBody(
    trigger === 'http',
    await incoming.body(LIMITS.queuedBodyBytes),
  );
  await queue.submit({ id, target, trigger, request, tag });
  incoming.sendJson(202, { call_id: id });
}

export function isDetached({ req }: Incoming): boolean {
  return req.headers['fn-invoke-type'] === 'detached';
}

/** Whether the caller, or the function's `type`, asks for the queue. */
export function isAsync(incoming: Incoming, { fn }: Target): boolean {
  return fn.type === 'async' || isDetached(incoming);
}
