import { existsSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { cacheFolder } from '../build/cache';
import { FOLDER_MANIFEST } from '../build/image/folder';

/** Copies and installs are named by a hash. Anything else there is not ours, or is being written. */
const OURS = /^[0-9a-f]{32}$/;
const INSTALL_LIFE_MS = 7 * 24 * 3600 * 1000;

const list = (folder: string): string[] =>
  existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];

/** Removes the process driver's copies that no agent on this machine uses, and gives their paths. */
export function pruneCopies(used: Set<string>, isDryRun: boolean): string[] {
  const cache = cacheFolder('functions');
  const kept = new Set([
    ...[...used].map((image) => basename(image)),
    // Each agent lists what its revisions use: see agent/drivers/process/kept-copies.ts.
    ...list(join(cache, '.kept')).flatMap((file) => readFileSync(file, 'utf8').split('\n')),
  ]);
  const isUnused = (path: string): boolean =>
    !kept.has(basename(path)) && existsSync(join(path, FOLDER_MANIFEST));
  return removeFrom(cache, isUnused, isDryRun);
}

/** No revision needs a finished install, which only saves the next build its time. */
export function pruneInstalls(isDryRun: boolean): string[] {
  const isOld = (path: string): boolean => Date.now() - statSync(path).mtimeMs > INSTALL_LIFE_MS;
  return removeFrom(cacheFolder('dependencies'), isOld, isDryRun);
}

function removeFrom(cache: string, test: (path: string) => boolean, isDryRun: boolean): string[] {
  const paths = list(cache).filter((path) => OURS.test(basename(path)) && test(path));
  if (!isDryRun) for (const path of paths) rmSync(path, { recursive: true, force: true });
  return paths;
}
