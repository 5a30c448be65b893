import { isAbsolute } from 'node:path';
import { type Files, isWithin, linkTo } from './files';

/**
 * The `links` of func.yml. They let code that writes beside itself write to a volume. Whatever this
 * machine has at such a path, such as a database for development, stays out.
 */
export function addLinks(files: Files, links: Record<string, string> = {}): void {
  for (const [path, target] of Object.entries(links)) {
    for (const other of files.keys()) if (isWithin(path, other)) files.delete(other);
    files.set(path, isAbsolute(target) ? { link: target } : linkTo(path, target));
  }
}

/** Makes the packages of a Python project with a src/ folder importable, as installing it would. */
export function linkSourcePackages(files: Files): void {
  if (!files.has('pyproject.toml') || files.has('requirements.txt')) return;
  for (const path of [...files.keys()]) {
    const name = /^src\/(\w+)\/__init__\.py$/.exec(path)?.[1];
    if (name && !files.has(name)) files.set(name, linkTo(name, `src/${name}`));
  }
}
