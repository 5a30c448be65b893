import { readFileSync } from 'node:fs';
import { parse } from 'yaml';
import { type Entry, type Files, hashContents } from './files';

const FUNC_FILE = /(^|\/)func\.(ya?ml|json)$/;

/** Hashes users' files, without the versions of any functions among them, which every deploy raises. */
export function hashCode(files: Files): string {
  const entries = [...files].map(
    ([path, entry]) => [path, FUNC_FILE.test(path) ? withoutVersion(entry) : entry] as const,
  );
  return hashContents(new Map(entries));
}

/** A file that only has the name of a function's file is data, and all of it counts. */
function withoutVersion(entry: Entry): Entry {
  if (!('from' in entry)) return entry;
  try {
    const keys = parse(readFileSync(entry.from, 'utf8'), { logLevel: 'error' }) as object;
    const isFunction = 'runtime' in keys || 'schema_version' in keys;
    return isFunction ? { text: JSON.stringify({ ...keys, version: undefined }) } : entry;
  } catch {
    return entry;
  }
}
