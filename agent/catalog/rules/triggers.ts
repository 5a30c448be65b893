import type { Fn, Revision, Trigger } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { LIMITS } from '../../model/limits';
import type { TriggerKeys } from '../../model/schemas';
import type { Draft } from '../draft';
import { sourceKey } from '../view';
import { ensureRoom, mergeAnnotations } from './merge';

export function newTrigger(draft: Draft, fn: Fn, keys: TriggerKeys): Trigger {
  const siblings = draft.view.triggers.within(fn.id).filter((one) => !draft.touches(one));
  ensureRoom(siblings.length, LIMITS.triggersPerFunction, 'triggers on a function');
  const { name, type, source } = keys;
  const identity = { ...draft.fresh(`trigger ${name}`), app_id: fn.app_id, fn_id: fn.id };
  return { ...identity, name, type, source, annotations: {} };
}

/** `keys` has been validated as a whole trigger. The revision is its function's newest. */
export function saveTrigger(
  draft: Draft,
  stored: Trigger,
  keys: TriggerKeys,
  { spec }: Revision,
): Trigger {
  const { view } = draft;
  if (keys.type === 'cron' && spec.integration === 'faaslang') {
    throw new HotfnError('invalid', 'type: a cron trigger cannot call a FaaSlang service');
  }
  const trigger = {
    ...stored,
    ...keys,
    timezone: keys.timezone || undefined,
    annotations: mergeAnnotations(stored.annotations, keys.annotations),
  };
  const isRival = (other: Trigger | undefined): other is Trigger =>
    other !== undefined && other.id !== trigger.id && !draft.touches(other);
  if (isRival(view.triggers.find(trigger.fn_id, trigger.name))) {
    throw new HotfnError('conflict', 'Trigger already exists');
  }
  const holder = view.sources.find(trigger.app_id, sourceKey(trigger));
  if (isRival(holder)) {
    const by = `the trigger ${holder.name} of ${view.fn(holder.fn_id).name}`;
    throw new HotfnError('conflict', `the source ${trigger.source} is taken by ${by}`);
  }
  return draft.put('trigger', trigger);
}
