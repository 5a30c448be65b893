import type { App, Secret, Token } from '../../model/entities';
import { found, HotfnError } from '../../model/errors';
import { LIMITS } from '../../model/limits';
import type { AppKeys } from '../../model/schemas';
import type { Draft } from '../draft';
import { hashOf } from '../keys';
import { deleteFn } from './fns';
import { declareConfig, ensureRoom, mergeAnnotations, mergeConfig } from './merge';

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

export function setSecret(draft: Draft, app: App, name: string, value: string): Secret {
  const { secrets, keys } = draft.view;
  const old = secrets.find(app.id, name);
  if (!old) ensureRoom(secrets.within(app.id).length, LIMITS.secretsPerApp, 'secrets in an app');
  const sealed = keys.seal(app.id, name, value);
  return draft.put('secret', { ...(old ?? draft.fresh('secret')), app_id: app.id, name, sealed });
}

export function deleteSecret(draft: Draft, app: App, name: string): void {
  const { view } = draft;
  const secret = found(view.secrets.find(app.id, name), 'Secret');
  for (const fn of view.fns.within(app.id)) {
    const serving = [undefined, ...Object.keys(fn.tags)].map((tag) => view.revisionOf(fn, tag));
    if (serving.some(({ spec }) => spec.secrets?.includes(name))) {
      throw new HotfnError('conflict', `the function ${fn.name} uses the secret ${name}`);
    }
  }
  draft.remove('secret', secret);
}

/** Only the token's hash is kept. */
export function addToken(draft: Draft, app: App, name: string, token: string): Token {
  ensureRoom(draft.view.tokens.within(app.id).length, LIMITS.tokensPerApp, 'tokens for an app');
  return draft.put('token', { ...draft.fresh('token'), app_id: app.id, name, hash: hashOf(token) });
}
