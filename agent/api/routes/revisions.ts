import { z } from 'zod';
import { type Config, type Fn, found, HotfnError, omit, type Revision } from '../../../common';
import { parse, sharesSchema, tagName } from '../../../common/schemas';
import { authoredBy } from '../../catalog/authors';
import type { Draft } from '../../catalog/draft';
import { setTag } from '../../catalog/rules/fns';
import { rollBackTogether } from '../../catalog/rules/processes';
import { setTraffic } from '../../catalog/rules/traffic';
import type { View } from '../../catalog/view';
import { byFnId } from '../access';
import { endpoint } from '../endpoint';
import { presentFn, presentRevision, presentTraffic } from '../present';

const revisionNumber = z.int().positive().optional();

/** What a rollback returns to by default: never a canary that was taken out. */
function previous(view: View, fn: Fn): Revision {
  if (fn.canary?.state === 'running') return view.numbered(fn, fn.canary.baseline);
  const current = view.revisionOf(fn);
  const [earlier] = view.revisions
    .within(fn.id)
    .filter(({ number, withdrawn }) => number < current.number && !withdrawn)
    .sort((a, b) => b.number - a.number);
  if (!earlier) throw new HotfnError('conflict', 'the function has no earlier revision');
  return earlier;
}

function differingKeys(now: Config, then = now): string[] | undefined {
  const keys = Object.keys({ ...now, ...then }).filter((key) => now[key] !== then[key]);
  return keys.length > 0 ? keys.sort() : undefined;
}

export const revisionEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/revisions',
    summary: 'List a function’s revisions, newest first',
    access: byFnId('read'),
    handle({ view, params }) {
      const fn = view.fn(params.id);
      const revisions = view.revisions.within(fn.id).sort((a, b) => b.number - a.number);
      return { items: revisions.map((revision) => presentRevision(fn, revision)) };
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/fns/{id}/tags/{tag}',
    summary: 'Point a tag at a revision, by default the current one',
    access: byFnId('deploy'),
    body: z.object({ revision: revisionNumber }),
    async handle(context) {
      const { catalog, view, params, body } = context;
      const { tag } = parse(z.object({ tag: tagName }), params);
      const tagged = await catalog.change((draft) => {
        const fn = view.fn(params.id);
        return setTag(
          draft,
          fn,
          tag,
          body.revision ? view.numbered(fn, body.revision) : view.revisionOf(fn),
        );
      });
      return presentFn(context, tagged);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/fns/{id}/tags/{tag}',
    summary: 'Remove a tag',
    access: byFnId('deploy'),
    handle: ({ catalog, view, params: { id, tag } }) =>
      catalog.change((draft) => {
        const fn = view.fn(id);
        found(Object.hasOwn(fn.tags, tag) || undefined, 'Tag');
        draft.put('fn', { ...fn, tags: omit(fn.tags, [tag]) });
      }),
  }),
  endpoint({
    method: 'post',
    path: '/v2/fns/{id}/rollback',
    summary: 'Serve a copy of an earlier revision, by default the one before',
    access: byFnId('deploy'),
    body: z.object({
      revision: revisionNumber,
      tag: z.string().optional(),
      config: z.boolean().default(false),
    }),
    async handle(context) {
      const { view, releases, params, body } = context;
      const current = view.fn(params.id);
      const tagged = body.tag ? view.revisionOf(current, body.tag) : undefined;
      const named = body.revision ? view.numbered(current, body.revision) : tagged;
      const earlier = named ?? previous(view, current);
      const [own, ...fellows] = await releases.release(
        authoredBy({ ...context.author, isRollback: true }, (draft) =>
          rollBackTogether(draft, view.fn(params.id), earlier, body.config),
        ),
      );
      const { fn } = found(own, 'Fn');
      return {
        ...presentFn(context, fn),
        rolled_back_with: fellows.length > 0 ? fellows.map((one) => one.fn.name) : undefined,
        differing_config: differingKeys(
          fn.config,
          earlier.id === current.revision_id ? undefined : earlier.last_config?.values,
        ),
      };
    },
  }),
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/traffic',
    summary: 'Show how calls are split between revisions, and the last canary',
    access: byFnId('read'),
    handle: (context) => presentTraffic(context, context.view.fn(context.params.id)),
  }),
  endpoint({
    method: 'put',
    path: '/v2/fns/{id}/traffic',
    summary: 'Split calls between revisions, once a container of each that had none has started',
    access: byFnId('deploy'),
    body: z.object({ traffic: sharesSchema }),
    async handle(context) {
      const { catalog, view, launcher, params, body } = context;
      const rule = (draft: Draft): Fn => setTraffic(draft, view.fn(params.id), body.traffic);
      const planned = catalog.dryRun(rule);
      const before = view.fn(params.id);
      const serving = view.sharesOf(before).map(({ revision }) => revision);
      for (const { revision } of view.sharesOf(planned)) {
        if (serving.includes(revision)) continue;
        const target = view.target(view.fn(params.id), view.numbered(before, revision));
        await context.candidates.during([target], () => launcher.check(target));
      }
      const fn = await catalog.change(rule);
      await catalog.spread();
      return presentTraffic(context, fn);
    },
  }),
];
