import { type App, HotfnError } from '../../../common';
import type { AppFields } from '../../../common/schemas';
import type { Draft } from '../draft';
import { deleteFn } from './fns';
import { declareConfig, mergeAnnotations, mergeConfig } from './merge';

export function createApp(draft: Draft, name: string, fields: AppFields): App {
  if (draft.view.apps.find('', name)) throw new HotfnError('conflict', 'App already exists');
  const app: App = { ...draft.fresh('app'), name, config: {}, annotations: {} };
  return updateApp(draft, ...declareConfig(app, fields));
}

export function updateApp(draft: Draft, app: App, fields: AppFields): App {
  return draft.put('app', {
    ...app,
    config: mergeConfig(app.config, fields.config),
    annotations: mergeAnnotations(app.annotations, fields.annotations),
    syslog_url: (fields.syslog_url ?? app.syslog_url) || undefined,
    network: (fields.network ?? app.network) || undefined,
    app_network: (fields.app_network ?? app.app_network) || undefined,
    shape: fields.shape || app.shape,
  });
}

export function deleteApp(draft: Draft, app: App): void {
  const { view } = draft;
  if (app.volumes?.length) {
    const names = app.volumes.map(({ name }) => name).join(', ');
    const message = `the app has volumes (${names}); add --volumes to delete them and their data too`;
    throw new HotfnError('conflict', message);
  }
  for (const fn of view.fns.within(app.id)) deleteFn(draft, fn);
  for (const secret of view.secrets.within(app.id)) draft.remove('secret', secret);
  for (const token of view.tokens.within(app.id)) draft.remove('token', token);
  draft.remove('app', app);
}
