import { existsSync } from 'node:fs';
import { type Identity, messageOf } from '../../common';
import { Api, ApiError, route } from '../api/client';
import type { App, Fn, Revision } from '../api/types';
import { cacheFolder } from '../build/cache';
import { findEngine } from '../build/image/engine';
import { CliError } from '../errors';
import { type OutputOptions, print, printJson, warn } from '../output';
import { pruneCopies, pruneInstalls } from './folders';
import { pruneImages } from './images';

export interface PruneOptions extends OutputOptions {
  dryRun?: boolean;
}

export async function prune(options: PruneOptions): Promise<void> {
  const { dryRun = false } = options;
  const used = await imagesOfRevisions(new Api());
  const engine = existsSync(cacheFolder('images'))
    ? await findEngine().catch((error: unknown) => warn(`images stay: ${messageOf(error)}`))
    : undefined;
  const removed = {
    images: engine ? await pruneImages(engine, used, dryRun) : [],
    copies: pruneCopies(used, dryRun),
    installs: pruneInstalls(dryRun),
  };
  if (options.output === 'json') return printJson(removed);
  const all = Object.values(removed).flat();
  for (const name of all) print(`${dryRun ? 'Would remove' : 'Removed'} ${name}`);
  if (all.length === 0) print('Nothing to remove');
}

/** An app's token is shown only that app, so every other app's images would look unused. */
async function requireAdmin(api: Api): Promise<void> {
  const identity = await api.get<Identity>('/v2/whoami').catch((error: unknown) => {
    // An agent of 0.2.0 lacks the route, and takes only the admin token.
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  });
  if (identity?.admin === false)
    throw new CliError('prune needs the admin token, since it must see the images of every app');
}

/** By name and by id. */
async function imagesOfRevisions(api: Api): Promise<Set<string>> {
  await requireAdmin(api);
  const used = new Set<string>();
  for (const { id: app_id } of (await api.list<App>('/v2/apps')).items) {
    for (const { id } of (await api.list<Fn>('/v2/fns', { app_id })).items) {
      const { items } = await api.list<Partial<Revision>>(route`/v2/fns/${id}/revisions`);
      for (const name of items.flatMap(({ image, image_id }) => [image, image_id])) {
        if (name) used.add(name);
      }
    }
  }
  return used;
}
