import {
  ADMIN_NAME,
  AGENT_NAME,
  type App,
  DEFAULT_SCOPES,
  found,
  HotfnError,
  LIMITS,
  type Revision,
  SCOPES,
  type Secret,
  type Token,
} from '../../../common';
import type { TokenFields } from '../../../common/schemas';
import type { Draft } from '../draft';
import { hashOfToken, newToken } from '../keys';
import { ensureRoom } from './merge';
import { secretsOf } from './specs';

export function setSecret(draft: Draft, app: App, name: string, value: string): Secret {
  const { secrets, keys } = draft.view;
  const old = secrets.find(app.id, name);
  if (!old) ensureRoom(secrets.within(app.id).length, LIMITS.secretsPerApp, 'secrets in an app');
  const sealed = keys.seal(app.id, name, value);
  return draft.put('secret', {
    ...(old ?? draft.fresh(`secret ${app.id} ${name}`)),
    app_id: app.id,
    name,
    sealed,
  });
}

/**
 * An app holds the secrets of its previews under names with this prefix, which none of its own
 * functions can ask for. Each preview has a copy.
 */
export const FOR_PREVIEWS = 'previews/';

export function setPreviewSecret(draft: Draft, app: App, name: string, value: string): Secret {
  if (app.preview) throw new HotfnError('invalid', `${app.name} is a preview, and has none itself`);
  for (const preview of draft.view.previewsOf(app.id)) setSecret(draft, preview, name, value);
  return setSecret(draft, app, FOR_PREVIEWS + name, value);
}

export function copyPreviewSecrets(draft: Draft, parent: App, preview: App): void {
  const { secrets, keys } = draft.view;
  for (const secret of secrets.within(parent.id)) {
    if (secret.name.startsWith(FOR_PREVIEWS))
      setSecret(draft, preview, secret.name.slice(FOR_PREVIEWS.length), keys.unseal(secret));
  }
}

export function deletePreviewSecret(draft: Draft, app: App, name: string, runs: Run[]): void {
  const { view } = draft;
  deleteSecret(draft, app, FOR_PREVIEWS + name);
  for (const preview of view.previewsOf(app.id))
    if (view.secrets.find(preview.id, name)) deleteSecret(draft, preview, name, runs);
}

interface Run {
  runId: string;
  revision: Revision;
}

/** `runs` has one unfinished run for each of the app's revisions that has any. */
export function deleteSecret(draft: Draft, app: App, name: string, runs: Run[] = []): void {
  const { view } = draft;
  const secret = found(view.secrets.find(app.id, name), 'Secret');
  for (const fn of view.fns.within(app.id)) {
    if (view.reachable(fn).some(({ spec }) => secretsOf(spec).includes(name))) {
      throw new HotfnError(
        'conflict',
        `the function ${app.preview ? `${app.name}/` : ''}${fn.name} uses the secret ${name}`,
      );
    }
  }
  for (const { runId, revision } of runs) {
    if (!secretsOf(revision.spec).includes(name)) continue;
    const message = `the unfinished run ${runId} uses the secret ${name}; let it end, or cancel it`;
    throw new HotfnError('conflict', message);
  }
  draft.remove('secret', secret);
}

/** Only the token's hash is kept, so this is the one time that its `value` is known. */
export function addToken(
  draft: Draft,
  app: App,
  { name, scopes: given, expires_in }: TokenFields,
): { token: Token; value: string } {
  ensureRoom(draft.view.tokens.within(app.id).length, LIMITS.tokensPerApp, 'tokens for an app');
  if (given && (name === ADMIN_NAME || name === AGENT_NAME))
    throw new HotfnError('invalid', `name: the history uses "${name}" for another author`);
  const wanted = given ?? (expires_in ? DEFAULT_SCOPES : undefined);
  const scopes = wanted && SCOPES.filter((scope) => wanted.includes(scope));
  const expires_at = expires_in ? draft.after(expires_in) : undefined;
  const value = newToken(scopes !== undefined);
  const fields = { app_id: app.id, name, hash: hashOfToken(value), scopes, expires_at };
  return { token: draft.put('token', { ...draft.fresh('token'), ...fields }), value };
}
