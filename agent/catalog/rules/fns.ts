import { isDeepStrictEqual } from 'node:util';
import {
  type App,
  DEFAULT_SETTINGS,
  type Fn,
  HotfnError,
  type ImagePin,
  LIMITS,
  type Revision,
  readSpec,
  type SpecFields,
} from '../../../common';
import type { FnFields } from '../../../common/schemas';
import type { Draft } from '../draft';
import { previewScale } from './in-preview';
import { ensureRoom, mergeAnnotations, mergeConfig } from './merge';
import { checkSpec, mergeSettings, mergeSpec } from './specs';
import { endSplit } from './traffic';
import { checkSingleWriter } from './volumes';

/** What a function runs. Without a pin, its image is looked up at its first start. */
export interface Runs {
  spec: SpecFields;
  pin?: ImagePin;
  batch?: string;
}

export interface Saved {
  fn: Fn;
  revision: Revision;
}

/** A function that is yet to be saved with its first revision. */
export function newFn(draft: Draft, app: App, name: string): Fn {
  if (draft.view.fns.find(app.id, name)) {
    throw new HotfnError('conflict', 'Fn with specified name already exists');
  }
  const blank = { config: {}, annotations: {}, tags: {}, revision_id: '', generation: 0 };
  return { ...draft.fresh(`fn ${name}`), app_id: app.id, name, ...DEFAULT_SETTINGS, ...blank };
}

/**
 * Applies `fields` to a function. If that changes what it runs, it makes a revision, which takes
 * all calls.
 */
export function saveFn(draft: Draft, fn: Fn, fields: FnFields, runs: Runs): Saved {
  const spec = readSpec(mergeSpec(runs.spec, fields));
  const current = draft.view.revisions.get(fn.revision_id);
  const isSame =
    current &&
    isDeepStrictEqual(current.spec, spec) &&
    current.pin?.id === runs.pin?.id &&
    current.batch === runs.batch;
  if (!isSame) checkSpec(draft, fn.app_id, spec);
  const revision = isSame
    ? current
    : addRevision(draft, fn, { spec, pin: runs.pin, batch: runs.batch });
  const saved = draft.put('fn', {
    ...previewScale(draft.view, mergeSettings(isSame ? fn : endSplit(draft, fn, revision), fields)),
    config: mergeConfig(fn.config, fields.config),
    annotations: mergeAnnotations(fn.annotations, fields.annotations),
    revision_id: revision.id,
    generation: fn.generation + 1,
  });
  if (current && !isSame) noteLastConfig(draft, current);
  checkSingleWriter(draft, { fn: saved, spec });
  if (fields.instances !== undefined && spec.format !== 'worker')
    throw new HotfnError(
      'invalid',
      'instances: applies only with `format: worker`; see min_instances',
    );
  return { fn: saved, revision };
}

/** Keeps, for `rollback --config`, the config that a revision has until this change replaces it. */
function noteLastConfig(draft: Draft, revision: Revision): void {
  const { config: values, declared } = draft.view.fn(revision.fn_id);
  const last_config = { values, declared: declared?.config ?? [] };
  draft.put('revision', { ...draft.latest(revision), last_config });
}

function addRevision(
  draft: Draft,
  fn: Fn,
  runs: Pick<Revision, 'spec' | 'pin' | 'batch'>,
): Revision {
  const older = draft.view.revisions.within(fn.id).sort((a, b) => b.number - a.number);
  const number = (older[0]?.number ?? 0) + 1;
  const revision = draft.put('revision', {
    ...draft.fresh(`revision ${fn.id}`),
    fn_id: fn.id,
    number,
    ...runs,
  });
  const tagged = new Set(Object.values(fn.tags));
  // One that serves now may be a canary's baseline next, however many were withdrawn after it.
  const serving = older.length > 0 ? draft.view.reachable(fn) : [];
  const stale = older
    .filter((one) => !tagged.has(one.number))
    .slice(LIMITS.revisions - 1)
    .filter((one) => !serving.includes(one));
  removeRevisions(draft, stale, [revision, ...older.filter((one) => !stale.includes(one))]);
  return revision;
}

const codeOf = ({ spec }: Revision): string | false =>
  spec.kind === 'source' && spec.source.code_hash;

function removeRevisions(draft: Draft, stale: Revision[], kept: Revision[]): void {
  for (const revision of stale) {
    draft.remove('revision', revision);
    const hash = codeOf(revision);
    if (hash && !kept.some((other) => codeOf(other) === hash)) {
      draft.dropCode.push({ fn_id: revision.fn_id, hash });
    }
  }
}

export function deleteFn(draft: Draft, fn: Fn): void {
  for (const trigger of draft.view.triggers.within(fn.id)) draft.remove('trigger', trigger);
  removeRevisions(draft, draft.view.revisions.within(fn.id), []);
  draft.remove('fn', fn);
}

export function setTag(draft: Draft, fn: Fn, tag: string, { number }: Revision): Fn {
  if (!Object.hasOwn(fn.tags, tag)) {
    ensureRoom(Object.keys(fn.tags).length, LIMITS.tagsPerFunction, 'tags on a function');
  }
  return draft.put('fn', { ...fn, tags: { ...fn.tags, [tag]: number } });
}

/** Fixes the image of a revision that was made before its image existed. The first pin stays. */
export function pinRevision(draft: Draft, id: string, pin: ImagePin): void {
  const revision = draft.view.revisions.get(id);
  if (revision && !revision.pin) draft.put('revision', { ...revision, pin });
}
