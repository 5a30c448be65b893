import { posix } from 'node:path';
import { FUNCTION_FOLDER } from '../../engine';
import type { Manifest } from '../project/package-json';
import type { Finding, SourceFile } from './finding';

// A container's files are read-only and go with it, so an SQLite database needs a volume.

const SQLITE_PACKAGES = ['better-sqlite3', 'sqlite3', 'libsql'];
const DATABASE_FILE = /["'`]((?:\.{0,2}\/)?(?:[\w.-]+\/)*[\w.-]+\.(?:db|sqlite3?))["'`]/;
/** `path.join(__dirname, 'data', 'app.db')`, as the one path that it makes. */
const JOINED = /(["'][\w.-]+)["']\s*,\s*["'](?=[\w.-]+\.(db|sqlite3?)["'])/g;
const VOLUME_FOLDER = '/data';

export function withNodeStorage(
  finding: Finding,
  { dependencies = {} }: Manifest,
  files: SourceFile[],
): Finding {
  const usesSqlite =
    SQLITE_PACKAGES.some((name) => Object.hasOwn(dependencies, name)) ||
    files.some(({ text }) => /["']node:sqlite["']/.test(text));
  if (!usesSqlite || finding.keys.runtime === 'static') return finding;
  const found = files.flatMap(({ path, text }) => {
    const line = text.split('\n').find((one) => DATABASE_FILE.test(one));
    const file = line && DATABASE_FILE.exec(line.replace(JOINED, '$1/'))?.[1];
    if (!file) return [];
    const isBesideCode = /__dirname|import\.meta/.test(line);
    return [isBesideCode ? posix.join(posix.dirname(path), file) : posix.normalize(file)];
  });
  const isInMemory = found.length === 0 && files.some(({ text }) => text.includes(':memory:'));
  return isInMemory ? finding : withDatabase(finding, found[0]);
}

/** `file` is where the code opens its database, if that can be told. */
export function withDatabase(finding: Finding, file: string | undefined): Finding {
  const folder = posix.dirname(file ?? '.');
  const isKnown = file !== undefined && !/^(\.\.|\/tmp\b|\/$)/.test(folder);
  // Another folder may hold code too, which a volume would hide.
  const isOwnFolder = isKnown && (folder === 'data' || posix.isAbsolute(folder));
  const path = isOwnFolder ? posix.resolve(FUNCTION_FOLDER, folder) : VOLUME_FOLDER;
  const links =
    isKnown && !isOwnFolder ? { [file]: posix.join(path, posix.basename(file)) } : undefined;
  const advice = isKnown
    ? `It keeps the SQLite database ${file}, which starts empty there.`
    : 'SQLite needs it: have the code open its database there.';
  return { ...finding, keys: { ...finding.keys, links }, volume: { path, advice } };
}
