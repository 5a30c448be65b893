import type { Reply, Target } from '../../common';
import type { Submission } from '../queue/queue';
import { type Incoming, jsonReply } from './incoming';
import type { Services } from './ingress';

export type Queued = Pick<Submission, 'trigger' | 'request' | 'contract' | 'credentials'>;

/** Commits a call to the queue, and only then answers: by default with a 202 and the call's id. */
export async function enqueue(
  incoming: Incoming,
  target: Target,
  { queue }: Services,
  call: Queued,
  answer: Reply = jsonReply(202, { call_id: incoming.id }),
): Promise<void> {
  await queue.submit({ id: incoming.id, tag: incoming.tag, target, ...call });
  incoming.whole(answer, answer.body);
}

export function isDetached({ req }: Incoming): boolean {
  return req.headers['fn-invoke-type'] === 'detached';
}

/** Whether the caller, or the function's `type`, asks for the queue. */
export function isAsync(incoming: Incoming, { fn }: Target): boolean {
  return fn.type === 'async' || isDetached(incoming);
}
