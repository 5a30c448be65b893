import { lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { type Files, isWithin, linkTo } from './files';

export interface WalkOptions {
  /** Where the folder goes among the files. By default, at their root. */
  to?: string;
  /** Is asked of each path, relative to the folder. `from` is where it is on this machine. */
  skip?: (path: string, from: string) => boolean;
  /** Is told of each link that leads out of the folder, and says whether to copy what it names. */
  follow?: (path: string, target: string) => boolean;
}

/** A link to one of these means the container's, and not this machine's. */
const SYSTEM_PATH = /^\/(tmp\/?$|$|(dev|proc|sys|run|var\/run|etc|usr|bin|lib|function)(\/|$))/;

/** Lists a folder. Sockets and pipes are passed over. */
export function walk(dir: string, { to = '', skip, follow }: WalkOptions = {}): Files {
  const files: Files = new Map();
  /** The folder, and those that links have brought in, each with its place. */
  const roots = new Map([[realpathSync(dir), '']]);

  function addFolder(real: string, folder: string): void {
    for (const name of readdirSync(real).sort()) {
      const path = join(folder, name);
      const from = join(real, name);
      if (!skip?.(path, from)) add(path, from);
    }
  }

  function add(path: string, from: string): void {
    // An editor's temporary file may be gone already.
    const stats = lstatSync(from, { throwIfNoEntry: false });
    if (stats?.isSymbolicLink()) addLink(path, from);
    else if (stats?.isFile()) files.set(join(to, path), { from, stats });
    else if (stats?.isDirectory()) {
      const known = roots.get(from);
      const isCycle = known !== undefined && known !== path;
      files.set(join(to, path), isCycle ? linkTo(path, known) : { folder: true });
      if (!isCycle) addFolder(from, path);
    }
  }

  function addLink(path: string, from: string): void {
    const link = readlinkSync(from);
    const target = realPathOf(from);
    const root = [...roots].find(([real]) => target && isWithin(real, target));
    if (target && root) {
      files.set(join(to, path), linkTo(path, join(root[1], relative(root[0], target))));
    } else if (target && !SYSTEM_PATH.test(link) && follow?.(path, target)) {
      if (statSync(target).isDirectory()) roots.set(target, path);
      add(path, target);
    } else files.set(join(to, path), { link });
  }

  addFolder(realpathSync(dir), '');
  return files;
}

/** Undefined for a link that leads nowhere, or in a circle. */
export function realPathOf(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}
