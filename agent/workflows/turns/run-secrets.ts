import { isObject, type Revision, tryJson } from '../../../common';
import { secretsOf } from '../../catalog/rules/specs';
import type { View } from '../../catalog/view';

/** The secrets that a workflow may read. An agent with the wrong key throws, and leaves the run for another. */
export function readableSecrets(
  { secrets, keys }: View,
  appId: string,
  { spec }: Revision,
): Record<string, string> {
  const present = secretsOf(spec).flatMap((name) => secrets.find(appId, name) ?? []);
  return Object.fromEntries(present.map((secret) => [secret.name, keys.unseal(secret)]));
}

/**
 * The other forms that a run gives its secrets, which are hidden as the secrets are: the members of one
 * that is a JSON object, and each text as it is written in a URL or an `Authorization` header.
 */
export function formsOf(secrets: Record<string, string>): string[] {
  const texts = Object.values(secrets).flatMap((text) => {
    const parsed = tryJson(Buffer.from(text));
    return isObject(parsed) ? stringsIn(parsed) : text;
  });
  return texts.flatMap((text) => {
    // This also replaces a lone surrogate, which cannot be percent-encoded.
    const bytes = Buffer.from(text);
    return [text, encodeURIComponent(bytes.toString()), bytes.toString('base64')];
  });
}

function stringsIn(value: unknown): string[] {
  if (typeof value === 'string') return [value];
  return typeof value === 'object' && value !== null ? Object.values(value).flatMap(stringsIn) : [];
}
