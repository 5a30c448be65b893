import { type Fn, HotfnError, type Trigger } from '../../../common';
import type { TriggerFields } from '../../../common/schemas';
import type { View } from '../view';

// How a function differs in a preview. In any other app, each of these changes nothing.

/** The triggers that a deploy gives it: no schedules, and the branch before each domain. */
export function previewTriggers(
  view: View,
  { app_id }: Fn,
  triggers: TriggerFields[],
): TriggerFields[] {
  const label = view.apps.get(app_id)?.preview?.label;
  if (!label) return triggers;
  return triggers
    .filter(({ type }) => type !== 'cron')
    .map((one) => (one.host ? { ...one, host: one.host.replace(/^(\*\.)?/, `$1${label}.`) } : one));
}

/** It scales to zero. A worker has one instance, which the supervisor runs while the preview is in use. */
export function previewScale(view: View, fn: Fn): Fn {
  if (!view.apps.get(fn.app_id)?.preview) return fn;
  return { ...fn, min_instances: 0, instances: fn.instances && 1 };
}

export function checkPreviewTrigger(view: View, { app_id, type, host }: Trigger): void {
  if (!view.apps.get(app_id)?.preview) return;
  if (type === 'cron') throw new HotfnError('invalid', 'type: a preview runs no schedules');
  // A branch called `api` must not take paths of api.shop.example.
  const other = view.domains.within(host ?? '').find((one) => one.app_id !== app_id);
  if (!other) return;
  const message = `host: the app ${view.app(other.app_id).name} serves ${host}; give the preview another name`;
  throw new HotfnError('conflict', message);
}
