import { createHash } from 'node:crypto';
import { HotfnError, LIMITS, type Reply, type Target } from '../../common';
import type { Submission } from '../queue/queue';
import { type Incoming, jsonReply } from './incoming';
import type { Services } from './ingress';

export type Queued = Pick<Submission, 'trigger' | 'request' | 'contract' | 'credentials'>;

/**
 * Commits a call to the queue, and only then answers: by default with a 202 and the call's id. For
 * a request that repeats an `Idempotency-Key`, that is the earlier call's, or else a 409.
 */
export async function enqueue(
  incoming: Incoming,
  target: Target,
  services: Services,
  call: Queued,
  answer: (id: string) => Reply = (id) => jsonReply(202, { call_id: id }),
): Promise<void> {
  const reply = answer(await submit(incoming, target, services, call));
  incoming.whole(reply, reply.body);
}

/** Commits a call to the queue, and gives the id under which the request is to be answered. */
export async function submit(
  incoming: Incoming,
  target: Target,
  { queue }: Services,
  call: Queued,
): Promise<string> {
  const id = await queue.submit({
    id: incoming.id,
    tag: incoming.tag,
    parent: incoming.parent,
    callerHeaders: incoming.headers,
    target,
    delayMs: delayOf(incoming),
    idempotencyKey: idempotencyKeyOf(incoming),
    authorization: incoming.req.headers.authorization,
    ...call,
  });
  incoming.answerAs(id);
  return id;
}

const UNIT_SECONDS: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: 86_400 };

function delayOf({ req, restricted }: Incoming): number {
  if (restricted) return 0;
  const [, count, unit = ''] =
    /^(\d*\.?\d+)([smhd]?)$/.exec(String(req.headers['fn-delay'] ?? 0)) ?? [];
  const seconds = Number(count) * (UNIT_SECONDS[unit] ?? 1);
  if (seconds <= LIMITS.delaySeconds) return Math.round(seconds * 1000);
  const message = `Fn-Delay must be seconds, or like 5m or 2h, up to ${LIMITS.delaySeconds / 86_400} days`;
  throw new HotfnError('invalid', message);
}

function idempotencyKeyOf({ req }: Incoming): string | undefined {
  const key = String(req.headers['idempotency-key'] ?? '');
  // Hashed, so that every key takes the same room.
  return key === '' ? undefined : createHash('sha256').update(key).digest('base64url');
}

export function isDetached({ req, restricted }: Incoming): boolean {
  return !restricted && req.headers['fn-invoke-type'] === 'detached';
}

/** Whether the caller, the function's `type` or its format asks for the queue. */
export function isAsync(incoming: Incoming, { fn, revision }: Target): boolean {
  return fn.type === 'async' || revision.spec.format === 'job' || isDetached(incoming);
}
