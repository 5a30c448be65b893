import { HotfnError } from '../../common';
import { decrypt, encrypt } from '../catalog/keys';
import type { View } from '../catalog/view';
import { defineTask } from '../offload/tasks';
import type { Sealable } from '../database/heads';

// What a workflow's run has to keep whole cannot be redacted. If it holds a secret, it is encrypted.

/**
 * Encrypts a body in which redaction has found something. An app with no secret that this agent can
 * read is left alone: its agents need not share a key, and what was found is only a token.
 */
export async function sealBody<Part extends Sealable>(
  view: View,
  appId: string,
  part: Part,
): Promise<Part & Sealable> {
  const { secrets, keys } = view;
  if (!secrets.within(appId).some((secret) => keys.tryUnseal(secret) !== undefined)) return part;
  const { body } = part;
  return {
    ...part,
    body: await sealBytes({ key: keys.dataKey(appId), body }, body.length),
    isSealed: true,
  };
}

export async function unsealBody<Part extends Sealable>(
  view: View,
  appId: string,
  part: Part,
): Promise<Part> {
  if (!part.isSealed) return part;
  const { body } = part;
  const key = view.keys.dataKey(appId);
  return { ...part, body: await unsealBytes({ key, body }, body.length), isSealed: undefined };
}

/** An agent with another key throws here, and so leaves the work for one that has the right key. */
export function unseal(key: Buffer, sealed: Buffer): Buffer {
  const bytes = decrypt(key, sealed);
  if (bytes) return bytes;
  const message =
    'a workflow’s data was stored under another --secrets-key; restore that key, or cancel the run';
  throw new HotfnError('start_failed', message, { agentSpecific: true });
}

const sealBytes = defineTask(
  __filename,
  function sealBytes({ key, body }: Record<'key' | 'body', Buffer>) {
    return encrypt(key, body);
  },
);

const unsealBytes = defineTask(
  __filename,
  function unsealBytes({ key, body }: Record<'key' | 'body', Buffer>) {
    return unseal(key, body);
  },
);
