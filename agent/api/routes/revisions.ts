import { z } from 'zod';
import { type Fn, found, HotfnError, omit, type Revision } from '../../../common';
import { parse, tagName } from '../../../common/schemas';
import { rollBack } from '../../catalog/rules/deploy';
import { setTag } from '../../catalog/rules/fns';
import type { View } from '../../catalog/view';
import { endpoint } from '../endpoint';
import { presentFn, presentRevision } from '../present';

const revisionNumber = z.int().positive().optional();

function numbered(view: View, fn: Fn, number: number): Revision {
  return found(view.revisions.find(fn.id, String(number)), `Revision ${number}`);
}

export const revisionEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/fns/{id}/revisions',
    summary: 'List a function’s revisions, newest first',
    handle({ view, params }) {
      const fn = view.fn(params.id);
      const revisions = view.revisions.within(fn.id).sort((a, b) => b.number - a.number);
      return { items: revisions.map((revision) => presentRevision(fn, revision)) };
    },
  }),
  endpoint({
    method: 'put',
    path: '/v2/fns/{id}/tags/{tag}',
    summary: 'Point a tag at a revision, by default the newest',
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
          body.revision ? numbered(view, fn, body.revision) : view.revisionOf(fn),
        );
      });
      return presentFn(context, tagged);
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/fns/{id}/tags/{tag}',
    summary: 'Remove a tag',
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
    summary: 'Make a copy of an earlier revision, by default the one before, the newest',
    body: z.object({ revision: revisionNumber, tag: z.string().optional() }),
    async handle(context) {
      const { view, reconciler, params, body } = context;
      const current = view.fn(params.id);
      const { number } = view.revisionOf(current, body.tag);
      const wanted = body.revision ?? (body.tag ? number : number - 1);
      if (wanted === 0) throw new HotfnError('conflict', 'the function has no earlier revision');
      const earlier = numbered(view, current, wanted);
      const { fn } = await reconciler.deploy((draft) =>
        rollBack(draft, view.fn(params.id), earlier),
      );
      return presentFn(context, fn);
    },
  }),
];
