import { z } from 'zod';
import { isObject } from '../faaslang/types';
import { newId } from '../model/ids';
import { parse } from '../schemas/parse';

export const AGENT_EVENT_PREFIX = 'hotfn.';

/** Only the agent sends these. The rest of their prefix is not reserved, since apps have been free to use it. */
export const AGENT_EVENT_TYPES = [
  'hotfn.function.failing',
  'hotfn.function.recovered',
  'hotfn.worker.crashing',
  'hotfn.worker.recovered',
  'hotfn.canary.withdrawn',
  'hotfn.queue.stuck',
  'hotfn.queue.recovered',
  'hotfn.disk.low',
  'hotfn.disk.recovered',
  'hotfn.test',
] as const;
export type AgentEventType = (typeof AGENT_EVENT_TYPES)[number];

const isAgentEvent = (type: string): boolean => AGENT_EVENT_TYPES.some((own) => own === type);

const attribute = z
  .string()
  .min(1, 'must not be empty')
  .max(1024)
  .regex(/^\P{Cc}*$/u, 'must not hold a control character');

const cloudEventSchema = z.looseObject({
  specversion: z.literal('1.0').default('1.0'),
  id: attribute.default(newId),
  source: attribute,
  type: attribute.refine(
    (type) => !isAgentEvent(type),
    'is the type of an alert, which only the agent can send',
  ),
  subject: attribute.optional(),
  time: z.iso
    .datetime({ offset: true, error: 'must be a time such as 2030-01-31T12:00:00Z' })
    .default(() => new Date().toISOString()),
  data: z.unknown().optional(),
});

/** A CloudEvent 1.0 in its JSON format. Any further key is an extension attribute. */
export type CloudEvent = z.output<typeof cloudEventSchema>;

/** Validates an event, and gives it the `specversion`, `id` and `time` that it lacks. */
export function parseCloudEvent(fields: unknown): CloudEvent {
  return parse(cloudEventSchema, isObject(fields) ? withoutUnset(fields) : fields);
}

/** An attribute that is null is unset. `data` is not an attribute, and null is a payload like any other. */
function withoutUnset(fields: object): object {
  const set = Object.entries(fields).filter(([name, value]) => value !== null || name === 'data');
  return Object.fromEntries(set);
}

/**
 * An event trigger's `source` is a type of event, or the start of one and then `*`. The agent's own
 * events match only a pattern that asks for them, so a trigger on `*` does not get them.
 */
export function matchesEventPattern(pattern: string, type: string): boolean {
  if (isAgentEvent(type) && !pattern.startsWith(AGENT_EVENT_PREFIX)) return false;
  return pattern.endsWith('*') ? type.startsWith(pattern.slice(0, -1)) : type === pattern;
}
