export function omit<Fields extends object>(fields: Fields, keys: string[] = []): Fields {
  const dropped = new Set(keys);
  return Object.fromEntries(Object.entries(fields).filter(([key]) => !dropped.has(key))) as Fields;
}
