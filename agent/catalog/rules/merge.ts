import {
  type Annotations,
  type Config,
  type Declared,
  formatSize,
  HotfnError,
  HTTP_ENDPOINT,
  INVOKE_ENDPOINT,
  LIMITS,
  omit,
} from '../../../common';

export interface Maps {
  config?: Config;
  annotations?: Annotations;
}

/** Given keys replace stored ones, and a key given with an empty value is removed. */
function merge<Value>(stored: Record<string, Value>, given: Record<string, Value> = {}) {
  const emptied = Object.keys(given).filter((key) => given[key] === '' || given[key] === null);
  return omit({ ...stored, ...given }, emptied);
}

export function mergeConfig(stored: Config, given: Config | undefined): Config {
  const config = merge(stored, given);
  if (Buffer.byteLength(JSON.stringify(config)) > LIMITS.configBytes) {
    throw new HotfnError(
      'invalid',
      `config: must be at most ${formatSize(LIMITS.configBytes)} in all`,
    );
  }
  return config;
}

/**
 * Moves the given config onto the entity, for a creation or a deploy. There an empty value is a
 * value, where in an update it removes its key.
 */
export function declareConfig<Entity extends { config: Config }, Keys extends Maps>(
  entity: Entity,
  fields: Keys,
): [Entity, Keys] {
  return [{ ...entity, config: { ...entity.config, ...fields.config } }, omit(fields, ['config'])];
}

export function mergeAnnotations(stored: Annotations, given: Annotations | undefined): Annotations {
  const annotations = merge(stored, given);
  // These are worked out for each request, and come back from clients that read, edit and write.
  delete annotations[INVOKE_ENDPOINT];
  delete annotations[HTTP_ENDPOINT];
  if (Object.keys(annotations).length > LIMITS.annotationKeys) {
    throw new HotfnError(
      'invalid',
      `annotations: must have at most ${LIMITS.annotationKeys} fields`,
    );
  }
  return annotations;
}

/** Notes which fields a deployed file has. */
export function declare({ config, annotations, ...fields }: Maps): Declared {
  return {
    keys: Object.keys(fields),
    config: Object.keys(config ?? {}),
    annotations: Object.keys(annotations ?? {}),
  };
}

/** Removes from an entity's maps what its last file declared. What was set by hand stays. */
export function undeclare<Entity extends Maps & { declared?: Declared }>(entity: Entity): Entity {
  const { config, annotations, declared } = entity;
  return {
    ...entity,
    ...(config && { config: omit(config, declared?.config) }),
    annotations: omit(annotations ?? {}, declared?.annotations),
  };
}

export function ensureRoom(count: number, limit: number, what: string): void {
  if (count >= limit) throw new HotfnError('invalid', `there may be at most ${limit} ${what}`);
}
