import {
  type App,
  type Change,
  type Fn,
  type HistoryAction,
  type Revision,
  SOURCE_ANNOTATION,
  type Trigger,
} from '../../common';
import { newRevisions, originOf } from '../catalog/authors';
import type { Draft } from '../catalog/draft';
import { compare, isSame, listing } from './differences';

// What a draft changes, in words. Keys are named, and their values never are.

export interface Fact {
  appId: string;
  fnName?: string;
  action: HistoryAction;
  text: string;
  revision?: Revision;
}

/** The first fact of an entry gives it its action, so they come in order of importance. */
type Phrases = [HistoryAction, string[]][];

const BOOKKEEPING = ['updated_at', 'declared', 'config', 'annotations'];

export function describeChanges(draft: Draft): Fact[] {
  return draft.changes.flatMap((change) => {
    const app = draft.appOf(change);
    return app ? factsOf(draft, app, change) : [];
  });
}

function factsOf(draft: Draft, app: App, { kind, id, doc }: Change): Fact[] {
  const { view } = draft;
  const facts = (phrases: Phrases, more?: Partial<Fact>): Fact[] =>
    phrases.flatMap(([action, texts]) =>
      texts.map((text) => ({ appId: app.id, action, text, ...more })),
    );
  switch (kind) {
    case 'app':
      return [
        ...(doc ? facts(appPhrases(view.apps.get(id), doc)) : []),
        ...previewFacts(draft, app, !doc),
      ];
    case 'fn': {
      const { name, webhook } = doc ?? view.fn(id);
      if (webhook && (!doc || !view.fns.get(id)))
        return facts([['alert', [`${doc ? 'added' : 'deleted'} the webhook ${name}`]]]);
      if (!doc) return facts([['delete', ['deleted the function']]], { fnName: name });
      const revision = newRevisions(draft).find(({ fn_id }) => fn_id === id);
      const phrases = [...fnPhrases(draft, doc, revision), ...triggerPhrases(draft, id)];
      return facts(phrases, { fnName: name, revision });
    }
    case 'trigger': {
      const fn = view.fns.get((doc ?? view.trigger(id)).fn_id);
      // Those of a function that changes too are listed with it.
      return !fn || draft.touches(fn)
        ? []
        : facts(triggerPhrases(draft, fn.id, id), { fnName: fn.name });
    }
    case 'secret': {
      const name = (doc ?? view.secrets.get(id))?.name;
      return facts([['secret', [`${doc ? 'set' : 'deleted'} the secret ${name}`]]]);
    }
    case 'token': {
      const { name, scopes } = doc ?? view.tokens.get(id) ?? {};
      const token = `the token ${name || id}${scopes ? ` (${scopes.join(', ')})` : ''}`;
      return facts([['token', [`${doc ? 'created' : 'revoked'} ${token}`]]]);
    }
    case 'revision':
      return [];
  }
}

/** A preview's history goes with it, so its making and its removal are in its parent's. */
function previewFacts(
  { view, author }: Draft,
  { id, name, preview }: App,
  isRemoved: boolean,
): Fact[] {
  if (!preview || !view.apps.get(preview.parent_id) || (!isRemoved && view.apps.get(id))) return [];
  const verb = !isRemoved ? 'created the' : author ? 'deleted the' : 'deleted the expired';
  const text = `${verb} preview ${name}, of the branch ${preview.branch}`;
  return [{ appId: preview.parent_id, action: 'preview', text }];
}

function appPhrases(before: App | undefined, after: App): Phrases {
  if (!before) return [['create', ['created the app']], ...mapPhrases(undefined, after)];
  const volumesOf = ({ volumes = [] }: App): object =>
    Object.fromEntries(volumes.map(({ name }) => [name, true]));
  const volumes = compare(volumesOf(before), volumesOf(after));
  const keys = compare(before, after, [...BOOKKEEPING, 'volumes', 'home', 'preview']).all;
  return [
    ['volume', listing('created the volume', volumes.set)],
    ['volume', listing('deleted the volume', volumes.removed)],
    ...mapPhrases(before, after),
    ['settings', listing('changed', keys)],
  ];
}

function mapPhrases(before: App | Fn | undefined, after: App | Fn): Phrases {
  const config = compare(before?.config, after.config);
  const annotations = compare(before?.annotations, after.annotations, [SOURCE_ANNOTATION]);
  return [
    ['config', listing('set the config', config.set)],
    ['config', listing('removed the config', config.removed)],
    ['settings', listing('changed the annotation', annotations.all)],
  ];
}

function fnPhrases(draft: Draft, fn: Fn, revision: Revision | undefined): Phrases {
  const before = draft.view.fns.get(fn.id);
  const described = ['revision_id', 'generation', 'tags', 'traffic', 'canary', 'version'];
  const settings = before ? compare(before, fn, [...BOOKKEEPING, ...described]).all : [];
  const tags = compare(before?.tags, fn.tags);
  const canary = isSame(before?.canary, fn.canary) ? [] : canaryTexts(fn);
  const isSplitByHand =
    !revision && fn.canary?.state !== 'running' && !isSame(before?.traffic, fn.traffic);
  const isDecided = canary.length > 0 && fn.canary?.state !== 'cancelled';
  return [
    ...(revision ? revisionPhrases(draft, revision) : []),
    ['traffic', isSplitByHand && !isDecided ? [trafficText(draft, fn)] : []],
    ['canary', canary],
    ['tag', tags.set.map((tag) => `tagged revision ${fn.tags[tag]} as ${tag}`)],
    ['tag', listing('removed the tag', tags.removed)],
    ...mapPhrases(before, fn),
    ['settings', listing('changed', settings)],
  ];
}

function revisionPhrases({ view, author }: Draft, revision: Revision): Phrases {
  const { number, spec } = revision;
  const copied = author?.isRollback && originOf(view, revision);
  if (copied)
    return [['rollback', [`rolled back to revision ${copied.number}, as revision ${number}`]]];
  const current = view.revisions.get(view.fns.get(revision.fn_id)?.revision_id ?? '');
  const keys = current ? compare(current.spec, spec, ['kind', 'image', 'source']).all : [];
  const image =
    spec.kind === 'image' && !spec.image.startsWith('file://') ? ` (${spec.image})` : '';
  return [['deploy', [`deployed revision ${number}${image}`, ...listing('changed', keys)]]];
}

function canaryTexts({ canary }: Fn): string[] {
  if (!canary) return [];
  const { state, revision, weight, reason } = canary;
  if (state === 'running') return [`gave the canary, revision ${revision}, ${weight}% of calls`];
  const verb = state === 'withdrawn' ? 'withdrew' : state;
  return [`${verb} the canary, revision ${revision}: ${reason}`];
}

function trafficText({ view }: Draft, fn: Fn): string {
  const shares = view
    .sharesOf(fn)
    .map(({ revision, weight }) => `${weight}% to revision ${revision}`);
  return `set the traffic: ${shares.join(', ')}`;
}

/** The changes to a function's triggers, or to only the one that has `onlyId`. */
function triggerPhrases({ view, changes }: Draft, fnId: string, onlyId?: string): Phrases {
  const names = { added: [] as string[], changed: [] as string[], removed: [] as string[] };
  for (const { kind, id, doc } of changes) {
    if (kind !== 'trigger' || id !== (onlyId ?? id)) continue;
    const before = view.triggers.get(id);
    const { fn_id, name } = (doc ?? before) as Trigger;
    if (fn_id !== fnId) continue;
    if (!doc) names.removed.push(name);
    else if (!before) names.added.push(name);
    else if (compare(before, doc, ['updated_at', 'declared']).all.length > 0)
      names.changed.push(name);
  }
  return Object.entries(names).map(([verb, some]) => [
    'trigger',
    listing(`${verb} the trigger${some.length > 1 ? 's' : ''}`, some),
  ]);
}
