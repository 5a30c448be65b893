import { z } from 'zod';
import { type App, found, LIMITS } from '../../../common';
import type { Draft } from '../../catalog/draft';
import { findPreview, openPreview } from '../../catalog/rules/previews';
import { byAppId } from '../access';
import { type Context, endpoint } from '../endpoint';
import { presentApp, urlsOf } from '../present';

const DAY_SECONDS = 86_400;

function presentPreview(context: Context, app: App): object {
  const urls = context.view.fns.within(app.id).flatMap((fn) => urlsOf(context, fn));
  return { ...presentApp(app, context.principal), urls };
}

export const previewEndpoints = [
  endpoint({
    method: 'get',
    path: '/v2/apps/{id}/previews',
    summary: 'List an app’s previews',
    access: byAppId('read'),
    handle(context) {
      const previews = context.view.previewsOf(context.view.app(context.params.id).id);
      const byName = previews.sort((a, b) => (a.name < b.name ? -1 : 1));
      return { items: byName.map((app) => presentPreview(context, app)) };
    },
  }),
  endpoint({
    method: 'post',
    path: '/v2/apps/{id}/previews',
    summary: 'Make the preview of a branch, or put off its expiry. Then deploy to it as to any app',
    access: byAppId('deploy'),
    body: z.object({
      branch: z
        .string()
        .min(1, 'must not be empty')
        .max(LIMITS.nameLength)
        .regex(/^(?!\.\.?$)\P{Cc}*$/u, 'is not the name of a branch'),
      /** In seconds. */
      ttl: z
        .int()
        .min(1)
        .max(365 * DAY_SECONDS, 'must be at most a year')
        .default(7 * DAY_SECONDS),
      dry_run: z.boolean().default(false),
    }),
    async handle(context) {
      const { catalog, view, params, body } = context;
      const rule = (draft: Draft): App =>
        openPreview(draft, view.app(params.id), body.branch, body.ttl);
      if (body.dry_run) return presentApp(catalog.dryRun(rule));
      return presentPreview(context, await catalog.change(rule));
    },
  }),
  endpoint({
    method: 'delete',
    path: '/v2/apps/{id}/previews/{branch}',
    summary: 'Delete a preview, with its volumes and its images',
    access: byAppId('deploy'),
    handle: ({ view, previews, author, params }) =>
      previews.remove(
        found(findPreview(view, view.app(params.id), params.branch), 'Preview'),
        author,
      ),
  }),
];
