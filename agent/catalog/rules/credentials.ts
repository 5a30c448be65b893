import {
  type App,
  found,
  HotfnError,
  LIMITS,
  type Revision,
  type Secret,
  type Token,
} from '../../../common';
import type { Draft } from '../draft';
import { hashOf } from '../keys';
import { ensureRoom } from './merge';
import { secretsOf } from './specs';

export function setSecret(draft: Draft, app: App, name: string, value: string): Secret {
  const { secrets, keys } = draft.view;
  const old = secrets.find(app.id, name);
  if (!old) ensureRoom(secrets.within(app.id).length, LIMITS.secretsPerApp, 'secrets in an app');
  const sealed = keys.seal(app.id, name, value);
  return draft.put('secret', { ...(old ?? draft.fresh('secret')), app_id: app.id, name, sealed });
}

/** `runs` has one unfinished run for each of the app's revisions that has any. */
export function deleteSecret(
  draft: Draft,
  app: App,
  name: string,
  runs: { runId: string; revision: Revision }[] = [],
): void {
  const { view } = draft;
  const secret = found(view.secrets.find(app.id, name), 'Secret');
  for (const fn of view.fns.within(app.id)) {
    if (view.reachable(fn).some(({ spec }) => secretsOf(spec).includes(name))) {
      throw new HotfnError('conflict', `the function ${fn.name} uses the secret ${name}`);
    }
  }
  for (const { runId, revision } of runs) {
    if (!secretsOf(revision.spec).includes(name)) continue;
    const message = `the unfinished run ${runId} uses the secret ${name}; let it end, or cancel it`;
    throw new HotfnError('conflict', message);
  }
  draft.remove('secret', secret);
}

/** Only the token's hash is kept. */
export function addToken(draft: Draft, app: App, name: string, token: string): Token {
  ensureRoom(draft.view.tokens.within(app.id).length, LIMITS.tokensPerApp, 'tokens for an app');
  return draft.put('token', { ...draft.fresh('token'), app_id: app.id, name, hash: hashOf(token) });
}
