import type { z } from 'zod';
import {
  type App,
  DEFAULT_SPEC,
  type Fn,
  HotfnError,
  type ImagePin,
  omit,
  type Revision,
  type Trigger,
} from '../../../common';
import type { AppFields, CanaryFields, deploySchema, TriggerFields } from '../../../common/schemas';
import type { Draft } from '../draft';
import { routeKey } from '../view';
import { createApp, updateApp } from './apps';
import { newFn, type Saved, saveFn } from './fns';
import { previewTriggers } from './in-preview';
import { declare, declareConfig, undeclare } from './merge';
import { withDefaults } from './specs';
import { declareRestored, endSplit, stableRevision, startCanary } from './traffic';
import { newTrigger, saveTrigger, sharesMethod } from './triggers';

// A deploy makes an entity match its file: what the file no longer declares goes back to its
// default, and what was only ever set by hand stays.

export interface Deployed extends Saved {
  triggers: Trigger[];
}

/** `fields` is empty when there is no app.yaml, which then has no say. */
export function deployApp(draft: Draft, name: string, fields: AppFields, create: boolean): App {
  const { view } = draft;
  const isNew = create && !view.apps.find('', name);
  const app = isNew ? createApp(draft, name, {}) : view.appNamed(name);
  // A preview may have taken a name such as shop-staging. It expires, and its parent's tokens hold in it.
  if (create && app.preview) {
    const message = `the name ${name} is taken by the preview of the branch ${app.preview.branch}; delete that, or deploy with --preview`;
    throw new HotfnError('conflict', message);
  }
  if (Object.keys(fields).length === 0) return app;
  const cleared = omit(undeclare(app), app.declared?.keys);
  return updateApp(draft, ...declareConfig({ ...cleared, declared: declare(fields) }, fields));
}

export type DeployFields = z.output<typeof deploySchema>;

/** `process` is for one of a file's `processes`: the file's name, and what marks the revisions of this release. */
export function deployFn(
  draft: Draft,
  app: App,
  name: string,
  { triggers, ...fields }: DeployFields,
  pin: ImagePin | undefined,
  canary?: CanaryFields,
  process?: { of: string; batch: string },
): Deployed {
  const { view } = draft;
  if (fields.image === undefined && !fields.workflow)
    throw new HotfnError('invalid', 'image: is required');
  const stored = view.fns.find(app.id, name) ?? newFn(draft, app, name);
  const dropped = stored.declared?.keys;
  const spec = withDefaults(view.revisions.get(stored.revision_id)?.spec ?? DEFAULT_SPEC, dropped);
  const cleared = {
    ...omit(undeclare(stored), dropped),
    declared: declare(fields),
    process_of: process?.of,
  };
  const runs = { spec, pin, batch: process?.batch };
  const saved = saveFn(draft, ...declareConfig(cleared, fields), runs);
  const fn = draft.put('fn', release(draft, stored, saved, canary));
  return {
    ...saved,
    fn,
    triggers: deployTriggers(draft, saved, previewTriggers(view, fn, triggers)),
  };
}

/** Decides who gets the calls. Without an earlier revision and a new one, a canary has nothing to compare. */
function release(draft: Draft, before: Fn, { fn, revision }: Saved, canary?: CanaryFields): Fn {
  if (!canary) return endSplit(draft, fn, revision);
  if (!before.revision_id || before.revision_id === revision.id) return fn;
  return startCanary(draft, fn, stableRevision(draft, before), revision, canary);
}

/** With `withConfig`, the function also gets back the config that the revision last ran with. */
export function rollBack(draft: Draft, fn: Fn, earlier: Revision, withConfig = false): Deployed {
  const { spec, pin, batch, last_config: last } = earlier;
  let restored = declareRestored(draft, fn, spec);
  if (withConfig && earlier.id !== fn.revision_id) {
    if (!last) {
      const message = `no config was kept for revision ${earlier.number} of ${fn.name}; roll back without --config`;
      throw new HotfnError('conflict', message);
    }
    const declared = restored.declared && { ...restored.declared, config: last.declared };
    restored = { ...restored, config: last.values, declared };
  }
  const saved = saveFn(draft, restored, {}, { spec, pin, batch });
  return {
    ...saved,
    fn: draft.put('fn', endSplit(draft, saved.fn, saved.revision)),
    triggers: draft.view.triggers.within(fn.id),
  };
}

function deployTriggers(draft: Draft, { fn, revision }: Saved, wanted: TriggerFields[]): Trigger[] {
  const stored = draft.view.triggers.within(fn.id);
  const names = new Set(wanted.map(({ name }) => name));
  // All are taken out first, so that two triggers may swap their sources.
  const byHand = stored.filter(({ declared, name }) => !declared && !names.has(name));
  for (const trigger of stored) if (!byHand.includes(trigger)) draft.remove('trigger', trigger);

  const saved = wanted.map((fields) => {
    const old = draft.view.triggers.find(fn.id, fields.name) ?? newTrigger(draft, fn, fields);
    return saveTrigger(draft, { ...undeclare(old), declared: declare(fields) }, fields, revision);
  });
  const overlap = saved.some((a) => a.methods && saved.some((b) => a !== b && sharesMethod(a, b)));
  if (names.size < wanted.length || new Set(saved.map(routeKey)).size < wanted.length || overlap) {
    throw new HotfnError('invalid', 'triggers: two have the same name, or match the same paths');
  }
  return [...saved, ...byHand];
}
