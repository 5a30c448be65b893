import type { QueueAdapter } from '../../calls/call';
import { busEvent, scheduledEvent } from './eventbridge';
import { httpEvent } from './http-event';
import { invocation, payloadEvent } from './invocation';
import { readHttpReply } from './reply';

/** Makes, of any call in the queue, the event that its source would send on AWS. */
export const adaptQueuedCall: QueueAdapter = async (target, record, stored) => {
  const { id, trigger_type: trigger, created_at: time } = record;
  if (stored.gateway) {
    const event = await httpEvent(target, stored, id, time);
    return { request: invocation(target, stored, event), read: readHttpReply };
  }
  let event: Buffer;
  if (trigger === 'cron') event = scheduledEvent(target, id, stored.headers);
  else if (trigger === 'event') event = await busEvent(target, stored.body);
  else event = await payloadEvent(stored.body);
  return { request: invocation(target, stored, event) };
};
