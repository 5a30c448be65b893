import type { App } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import type { AppKeys } from '../../model/schemas';
import type { Draft } from '../draft';
import { deleteFn } from './fns';
import { declareConfig, mergeAnnotations, mergeConfig } from './merge';

export function createApp(draft: Draft, name: string, keys: AppKeys): App {
  if (draft.view.apps.find('', name)) throw new HotfnError('conflict', 'App already exists');
  const app: App = { ...draft.fresh('app'), name, config: {}, annotations: {} };
  return updateApp(draft, ...declareConfig(app, keys));
}

export function updateApp(draft: Draft, app: App, keys: AppKeys): App {
  return draft.put('app', {
    ...app,
    config: mergeConfig(app.config, keys.config),
    annotations: mergeAnnotations(app.annotations, keys.annotations),
    syslog_url: (keys.syslog_url ?? app.syslog_url) || undefined,
    shape: keys.shape || app.shape,
  });
}

export function deleteApp(draft: Draft, app: App): void {
  const { view } = draft;
  for (const fn of view.fns.within(app.id)) deleteFn(draft, fn);
  for (const secret of view.secrets.within(app.id)) draft.remove('secret', secret);
  for (const token of view.tokens.within(app.id)) draft.remove('token', token);
  draft.remove('app', app);
}
