import { dirname } from 'node:path';
import { type Entry, hashContents, stampOf } from '../build/source/files';
import { walk } from '../build/source/walk';
import { isUnwatched } from './watcher';

/** The watched files and folders of a function at one moment, by relative path. */
export type Snapshot = Map<string, { stamp: string; hash: string; isFolder: boolean }>;

/** Reads only the files that have been written since `earlier`. */
export function takeSnapshot(dir: string, earlier?: Snapshot): Snapshot {
  const snapshot: Snapshot = new Map();
  for (const [path, entry] of walk(dir, { skip: (_, from) => isUnwatched(from) })) {
    const stamp = stampOf(entry);
    const known = earlier?.get(path);
    const hash = known?.stamp === stamp ? known.hash : hashEntry(entry);
    snapshot.set(path, { stamp, hash, isFolder: 'folder' in entry });
  }
  return snapshot;
}

function hashEntry(entry: Entry): string {
  try {
    return hashContents(new Map([['', entry]]));
  } catch {
    // The file has just been removed, or may not be read.
    return stampOf(entry);
  }
}

/** The paths that were added or removed, or that differ in their stamp or in their contents. */
export function differences(before: Snapshot, after: Snapshot, by: 'stamp' | 'hash'): string[] {
  const paths = new Set([...before.keys(), ...after.keys()]);
  return [...paths].filter((path) => before.get(path)?.[by] !== after.get(path)?.[by]);
}

/** A path if both snapshots have it, and otherwise the nearest folder above it that both have. */
export function nearestCommon(before: Snapshot, after: Snapshot, path: string): string {
  const isCommon = path === '.' || (before.has(path) && after.has(path));
  return isCommon ? path : nearestCommon(before, after, dirname(path));
}
