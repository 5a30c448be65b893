import { lstatSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import { describeKey, fileError, type FuncFile } from '../../project/func-file';
import type { Code } from './code';
import { isWithin } from './files';
import { IgnoreFile } from './ignore-file';
import { unwantedAs } from './unwanted';
import { realPathOf, walk } from './walk';

// The files of `runtime: static`, laid out as images/static reads them.

const PUBLIC = 'public';
/** These hold config, so they are never published. */
const OWN_FILE = /^(func|app)\.ya?ml$/;
/** Where the root is the function's own folder, these are the project's and not the site's. */
const PROJECT_FILE = /^(func\.json|node_modules|package(-lock)?\.json|yarn\.lock|pnpm-lock\.yaml)$/;

/** All that goes in is published, so nothing that the code may seem to read is an exception. */
export function collectSite(fn: FuncFile): { code: Code; warnings: string[] } {
  const dir = realpathSync(fn.dir);
  const root = rootOf(fn, dir);
  const inFolder = relative(dir, root);
  const ignoreFile = new IgnoreFile(dir);
  // A .dockerignore often names dist, which cannot mean that the site is to be empty.
  const usesIgnoreFile = inFolder === '' || !ignoreFile.ignores(inFolder);
  const leftOut: string[] = [];
  const warnings: string[] = [];

  const skip = (path: string, from: string): boolean => {
    const name = basename(path);
    const own = join(inFolder, path);
    const stats = lstatSync(from, { throwIfNoEntry: false });
    const isIgnored = stats?.isDirectory() ? ignoreFile.ignoresAll(own) : ignoreFile.ignores(own);
    if (OWN_FILE.test(name) || PROJECT_FILE.test(own) || (usesIgnoreFile && isIgnored)) return true;
    if (stats?.isSymbolicLink() && !isWithin(root, realPathOf(from) ?? '/')) {
      warnings.push(`${join(fn.dir, own)} is not served, as it links to no file inside the root`);
      return true;
    }
    const isPrivate = (name.startsWith('.') && path !== '.well-known') || unwantedAs(from);
    if (isPrivate) leftOut.push(own);
    return Boolean(isPrivate);
  };
  const files = walk(root, { to: PUBLIC, skip });
  if (files.size === 0) throw fileError(fn, ['root'], `${root} has no file to serve`);
  if (!files.has(`${PUBLIC}/index.html`)) {
    if (fn.spa) throw fileError(fn, ['spa'], `needs an index.html in ${root}`);
    warnings.push(describeKey(fn, ['root'], `${root} has no index.html, so / is a 404`));
  }
  files.set('site.json', { text: JSON.stringify({ spa: fn.spa ?? false }) });
  return { code: { files, leftOut, kept: new Map(), followed: new Map() }, warnings };
}

function rootOf(fn: FuncFile, dir: string): string {
  if (fn.root === undefined && fn.build.length > 0) {
    throw fileError(
      fn,
      ['root'],
      'is required with `build`: the folder that it writes, such as dist',
    );
  }
  const { root = '.' } = fn;
  const path = realPathOf(resolve(dir, root)) ?? resolve(dir, root);
  if (!isWithin(dir, path)) throw fileError(fn, ['root'], "must be inside the function's folder");
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory()) return path;
  const advice = fn.build.length > 0 ? 'after the `build` commands' : 'and no `build` to write it';
  throw fileError(fn, ['root'], `there is no folder ${root} ${advice}`);
}
