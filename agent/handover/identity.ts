import { isDeepStrictEqual } from 'node:util';
import { HotfnError } from '../../common';
import type { Keys } from '../catalog/keys';
import type { View } from '../catalog/view';
import type { Driver } from '../drivers/driver';
import type { Identity } from './messages';

// What a new agent checks before it replaces one that works.

const PROOF = { app_id: 'restart', name: 'proof' };
const SAMPLED_APPS = 10;

function refuse(message: string): never {
  throw new HotfnError('invalid', message);
}

export async function identityOf(
  view: View,
  driver: Driver,
  fixed: Identity['fixed'],
): Promise<Identity> {
  const { keys, secrets, apps } = view;
  const usesKey = [...secrets.all()].some((secret) => keys.tryUnseal(secret) !== undefined);
  return {
    fixed,
    keyProof: usesKey ? keys.seal(PROOF.app_id, PROOF.name, '') : undefined,
    appIds: apps
      .within('')
      .slice(0, SAMPLED_APPS)
      .map(({ id }) => id),
    reachesEngine: await driver.describe().then(
      () => true,
      () => false,
    ),
  };
}

/** All that can be checked before the database is migrated. */
export async function checkSettings(
  old: Identity,
  fixed: Identity['fixed'],
  keys: Keys,
  driver: Driver,
): Promise<void> {
  const changed = Object.keys(old.fixed).find(
    (flag) => !isDeepStrictEqual(old.fixed[flag], fixed[flag]),
  );
  if (changed) refuse(`a restart cannot change ${changed}; stop the agent, and start it again`);
  if (old.keyProof && keys.tryUnseal({ ...PROOF, sealed: old.keyProof }) === undefined)
    refuse('its --secrets-key is not the one under which the secrets are stored');
  if (old.reachesEngine) await driver.describe();
}

/** An agent on another database would find no function, and stop every container. */
export function checkCatalog({ appIds }: Identity, view: View): void {
  if (appIds.length > 0 && !appIds.some((id) => view.apps.get(id)))
    refuse('its --db has none of the apps that are deployed; stop the agent, and start it again');
}
