import { isDeepStrictEqual } from 'node:util';

const MOST_NAMES = 10;

/** As the database gives a value back: without the keys that are present and undefined. */
const asStored = (value: unknown): unknown => JSON.parse(JSON.stringify(value ?? null));

export function isSame(a: unknown, b: unknown): boolean {
  return a === b || isDeepStrictEqual(asStored(a), asStored(b));
}

/** The keys whose values differ, and which of them have been added or removed. */
export function compare(before: object = {}, after: object = {}, ignored: string[] = []) {
  const from = new Map(Object.entries(before));
  const to = new Map(Object.entries(after));
  const all = [...new Set([...from.keys(), ...to.keys()])].filter(
    (key) => !ignored.includes(key) && !isSame(from.get(key), to.get(key)),
  );
  return {
    all,
    set: all.filter((key) => to.get(key) !== undefined),
    removed: all.filter((key) => to.get(key) === undefined),
  };
}

/** `phrase` and the names, as in "set the config A, B". With no names it gives nothing. */
export function listing(phrase: string, names: string[]): string[] {
  if (names.length === 0) return [];
  const rest = names.length > MOST_NAMES ? ` and ${names.length - MOST_NAMES} more` : '';
  return [`${phrase} ${names.slice(0, MOST_NAMES).join(', ')}${rest}`];
}
