import { DEFAULT_SETTINGS, DEFAULT_SPEC, type FnSettings, type Spec } from '../../model/entities';
import { HotfnError } from '../../model/errors';
import { type FnKeys, settingKeys, specKeys } from '../../model/schemas';
import type { Draft } from '../draft';

/** Docker refuses less. */
const LEAST_MEMORY = 6;

function refuse(message: string): never {
  throw new HotfnError('invalid', message);
}

/** Lays the given keys over the stored ones. An empty value clears a key that has no default. */
function overlay<Fields extends object>(stored: Fields, defaults: Fields, given: object): Fields {
  const fields = { ...defaults, ...stored } as Record<string, unknown>;
  for (const [key, value] of Object.entries(given) as [string, unknown][]) {
    const isEmpty = typeof value === 'object' ? Object.keys(value ?? {}).length === 0 : !value;
    if (value === undefined) continue;
    else if (!isEmpty || key in defaults) fields[key] = value;
    else delete fields[key];
  }
  return fields as Fields;
}

function pick(keys: FnKeys, shape: object, keep: (key: string, value: unknown) => boolean): object {
  return Object.fromEntries(Object.entries(keys).filter(([k, v]) => k in shape && keep(k, v)));
}

export function mergeSpec(stored: Spec, keys: FnKeys): Spec {
  // As in Fn, a zero or an empty image leaves the stored value alone.
  const given = pick(keys, specKeys.shape, (key, value) =>
    key === 'image' ? value !== '' : value !== 0,
  );
  return overlay(stored, DEFAULT_SPEC, given);
}

export function mergeSettings<Stored extends FnSettings>(stored: Stored, keys: FnKeys): Stored {
  const given = pick(keys, settingKeys.shape, () => true);
  const settings = overlay(stored, DEFAULT_SETTINGS as Stored, given);
  if (settings.min_instances > (settings.max_instances ?? Infinity)) {
    refuse('min_instances: must not be more than max_instances');
  }
  return settings;
}

export function checkSpec({ view, maxima }: Draft, appId: string, spec: Spec): void {
  if (spec.source && spec.image) refuse('image: a function made from source code has no image');
  if (!spec.source && !spec.image) refuse('image: is required');
  if (spec.source && spec.format !== 'http-stream') refuse('format: source code uses http-stream');
  if (spec.memory < LEAST_MEMORY) refuse(`memory: must be at least ${LEAST_MEMORY}`);
  for (const [key, most] of Object.entries(maxima) as [keyof typeof maxima, number][]) {
    if (spec[key] > most)
      refuse(`${key}: must be at most ${most}, the agent’s --max-${key.replace('_', '-')}`);
  }
  if (spec.tmpfs_size > maxima.memory)
    refuse(`tmpfs_size: must be at most ${maxima.memory}, the agent’s --max-memory`);
  if (spec.integration === 'faaslang' && !spec.definitions) {
    refuse('definitions: a FaaSlang service needs at least one');
  }
  const missing = spec.secrets?.find((name) => !view.secrets.find(appId, name));
  if (missing)
    refuse(`secrets: the app has no secret ${missing}; set it with \`hotfn secret set\``);
}
