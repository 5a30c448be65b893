import { existsSync, fstatSync, lstatSync } from 'node:fs';
import { dirname } from 'node:path';
import { type FSWatcher, watch } from 'chokidar';
import { messageOf } from '../../common';
import { INSTALL_MARKS } from '../build/dependencies/managers';
import { isWithin } from '../build/source/files';
import { isCache, isClutter } from '../build/source/unwanted';
import { warn } from '../output';

const OUTPUTS = [1, 2].map((fd) => fstatSync(fd));

/** Our own output may be kept in the folder, where each reload would bring on the next. */
function isLog(path: string): boolean {
  try {
    const file = lstatSync(path);
    const isOutput = OUTPUTS.some(({ dev, ino }) => dev === file.dev && ino === file.ino);
    return file.isFile() && (isOutput || path.endsWith('.log'));
  } catch {
    return false;
  }
}

/** Whether a change to this path can make no difference to a function. Most of node_modules is too much to watch. */
export function isUnwatched(path: string): boolean {
  const [, inPackages] = /.*\/node_modules\/(.*)/.exec(path) ?? [];
  return inPackages === undefined
    ? isClutter(path) || isCache(path) || isLog(path)
    : !INSTALL_MARKS.includes(inPackages);
}

/** Reports changes to a growing set of files and folders, which need not exist yet. */
export class Watcher {
  readonly #paths = new Set<string>();
  readonly #watchers: FSWatcher[] = [];
  readonly #onChange: (path: string) => void;
  #hasWarned = false;

  constructor(onChange: (path: string) => void) {
    this.#onChange = onChange;
  }

  /** Takes absolute paths, and resolves once changes to them are seen. */
  async add(paths: string[]): Promise<void> {
    const added = paths.filter((path) => !this.#covers(path) && existsSync(dirname(path)));
    if (added.length === 0) return;
    for (const path of added) this.#paths.add(path);
    // Each is watched from its parent, which also sees it appear, or be replaced by an editor.
    const parents = [...new Set(added.map((path) => dirname(path)))];
    const isWanted = (path: string): boolean =>
      added.some((one) => isWithin(path, one) || (isWithin(one, path) && !isUnwatched(path)));
    const watcher = watch(parents, {
      ignored: (path) => !isWanted(path),
      ignoreInitial: true,
      ignorePermissionErrors: true,
      followSymlinks: false,
      atomic: false,
    });
    this.#watchers.push(watcher);
    watcher.on('all', (_, path) => this.#onChange(path)).on('error', (error) => this.#warn(error));
    await new Promise<void>((resolve) => watcher.once('ready', resolve));
  }

  async close(): Promise<void> {
    await Promise.all(this.#watchers.map((one) => one.close()));
  }

  #covers(path: string): boolean {
    return [...this.#paths].some((one) => isWithin(one, path));
  }

  #warn(error: unknown): void {
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    warn(`some changes will be missed: ${messageOf(error)}. CHOKIDAR_USEPOLLING=1 polls instead.`);
  }
}
