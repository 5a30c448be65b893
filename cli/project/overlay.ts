/** These are merged name by name. Any other key is replaced whole, even a list. */
const MERGED_KEYS = ['config', 'annotations', 'headers'];

/** The keys of a file, with those that differ laid over them. */
export function overlay<Keys extends object>(base: Keys, differing: Partial<Keys>): Keys {
  const keys = { ...base } as Record<string, unknown>;
  for (const [key, value] of Object.entries<unknown>(differing)) {
    if (value === undefined) continue;
    const isMerged = MERGED_KEYS.includes(key);
    keys[key] = isMerged ? { ...(keys[key] as object), ...(value as object) } : value;
  }
  return keys as Keys;
}
