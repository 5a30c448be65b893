import {
  type Fn,
  HotfnError,
  LIMITS,
  pathShape,
  type Revision,
  type Trigger,
} from '../../../common';
import type { TriggerFields } from '../../../common/schemas';
import type { Draft } from '../draft';
import { routeKey, type View } from '../view';
import { checkPreviewTrigger } from './in-preview';
import { ensureRoom, mergeAnnotations } from './merge';

const HTTP_KEYS = ['host', 'cors', 'rate_limit', 'strip_prefix', 'methods'] as const;

export function newTrigger(draft: Draft, fn: Fn, fields: TriggerFields): Trigger {
  const siblings = draft.view.triggers.within(fn.id).filter((one) => !draft.touches(one));
  ensureRoom(siblings.length, LIMITS.triggersPerFunction, 'triggers on a function');
  const { name, type, source } = fields;
  const identity = { ...draft.fresh(`trigger ${fn.id} ${name}`), app_id: fn.app_id, fn_id: fn.id };
  return { ...identity, name, type, source, annotations: {} };
}

/** The triggers that would take the same requests. One with `methods` outranks one without, so they are no rivals. */
function rivalsOf(view: View, trigger: Trigger): Trigger[] {
  const { app_id, host, source, methods } = trigger;
  if (!methods) {
    const twin = host
      ? view.domains.find(host, pathShape(source))
      : view.routes.find(app_id, routeKey(trigger));
    return twin ? [twin] : [];
  }
  const neighbours = host ? view.domains.within(host) : view.routes.within(app_id);
  return neighbours.filter((other) => sharesMethod(trigger, other));
}

export function sharesMethod(a: Trigger, b: Trigger): boolean {
  const isShared = a.methods?.some((method) => b.methods?.includes(method)) ?? false;
  return isShared && a.host === b.host && pathShape(a.source) === pathShape(b.source);
}

/** `fields` has been validated as a whole trigger. The revision is its function's current one. */
export function saveTrigger(
  draft: Draft,
  stored: Trigger,
  fields: TriggerFields,
  { spec }: Revision,
): Trigger {
  const { view } = draft;
  if (fields.type !== 'http' && spec.integration === 'faaslang') {
    const trigger = fields.type === 'cron' ? 'a cron trigger' : 'an event trigger';
    throw new HotfnError('invalid', `type: ${trigger} cannot call a FaaSlang service`);
  }
  if (spec.format === 'worker')
    throw new HotfnError('invalid', 'triggers: a worker takes no calls');
  const trigger = {
    ...stored,
    ...fields,
    host: fields.host || undefined,
    cors: fields.cors?.origins && fields.cors,
    rate_limit: fields.rate_limit || undefined,
    strip_prefix: fields.strip_prefix === false ? false : undefined,
    methods: fields.methods?.length ? [...new Set(fields.methods)] : undefined,
    timezone: fields.timezone || undefined,
    annotations: mergeAnnotations(stored.annotations, fields.annotations),
  };
  const misplaced = fields.type !== 'http' && HTTP_KEYS.find((key) => trigger[key] !== undefined);
  if (misplaced) throw new HotfnError('invalid', `${misplaced}: applies only to an HTTP trigger`);
  checkPreviewTrigger(view, trigger);
  const isOther = (other: Trigger | undefined): other is Trigger =>
    other !== undefined && other.id !== trigger.id && !draft.touches(other);
  if (isOther(view.triggers.find(trigger.fn_id, trigger.name))) {
    throw new HotfnError('conflict', 'Trigger already exists');
  }
  const { host, source } = trigger;
  const holder = rivalsOf(view, trigger).find(isOther);
  if (holder) {
    const app = holder.app_id === trigger.app_id ? '' : `${view.app(holder.app_id).name}/`;
    const by = `the trigger ${holder.name} of ${app}${view.fn(holder.fn_id).name}`;
    throw new HotfnError('conflict', `the source ${host ?? ''}${source} is taken by ${by}`);
  }
  return draft.put('trigger', trigger);
}
