/** These are merged name by name. Any other key is replaced whole, even a list. */
const MERGED_KEYS = ['config', 'annotations', 'headers'];

export const isMergedKey = (key: string): boolean => MERGED_KEYS.includes(key);

/** The keys of a file, with those that differ laid over them. */
export function overlay<Keys extends object>(base: Keys, differing: Partial<Keys>): Keys {
  const keys = { ...base } as Record<string, unknown>;
  for (const [key, value] of Object.entries<unknown>(differing)) {
    if (value === undefined) continue;
    keys[key] = isMergedKey(key) ? { ...(keys[key] as object), ...(value as object) } : value;
  }
  return keys as Keys;
}
