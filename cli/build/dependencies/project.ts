import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, posix, relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { type Manifest, readManifest } from '../../project/package-json';
import { YamlFile } from '../../project/yaml-file';
import { realPathOf } from '../source/walk';

export const FDK = '@hotfn/fdk';

/** A Node package as its package manager sees it. Paths are real. */
export interface Project {
  dir: string;
  manifest: Manifest;
  /** Where the lockfile is: the workspace's root, or else `dir`. */
  root: string;
  /** The folders of the workspace's packages. */
  members: string[];
  /** The user's own packages that it needs, directly or not: folders and archives, by name. */
  local: Map<string, string>;
}

const MAX_DEPTH = 6;

export function readProject(dir: string, manifest: Manifest): Project {
  const root = findWorkspace(dir) ?? dir;
  const members = membersOf(root);
  const byName = new Map(members.map((member) => [readManifest(member)?.name, member]));
  const local = new Map<string, string>();
  const addNeedsOf = (folder: string): void => {
    for (const [name, range] of Object.entries(needsOf(readManifest(folder) ?? {}))) {
      const path = localPathOf(folder, range) ?? byName.get(name);
      if (!path || local.has(name)) continue;
      local.set(name, path);
      if (statSync(path).isDirectory()) addNeedsOf(path);
    }
  };
  for (const folder of root === dir ? [dir, ...members] : [dir]) addNeedsOf(folder);
  return { dir, manifest, root, members, local };
}

/** What a package needs to run. The runtime provides the FDK. */
export function needsOf({ dependencies, optionalDependencies }: Manifest): Record<string, string> {
  const needs = { ...dependencies, ...optionalDependencies };
  delete needs[FDK];
  return needs;
}

/** What a dependency such as `file:../lib` names, if that exists. */
export function localPathOf(folder: string, range: string): string | undefined {
  const path = /^(?:(?:file|link|portal):|(?=\.))(.+)/.exec(range)?.[1];
  return path === undefined ? undefined : realPathOf(resolve(folder, path));
}

function findWorkspace(dir: string): string | undefined {
  for (let root = dirname(dir); root !== dirname(root); root = dirname(root)) {
    if (memberTest(root)?.(relative(root, dir))) return root;
  }
  return undefined;
}

function memberTest(root: string): ((path: string) => boolean) | undefined {
  const pnpm = join(root, 'pnpm-workspace.yaml');
  const declared = existsSync(pnpm) ? new YamlFile(pnpm).typed : readManifest(root)?.workspaces;
  const list = Array.isArray(declared) ? declared : (declared as { packages?: unknown })?.packages;
  if (!Array.isArray(list)) return undefined;
  const patterns = (isExcluded: boolean): string[] =>
    list
      .map(String)
      .filter((one) => one.startsWith('!') === isExcluded)
      .map((one) => posix.normalize(one.replace(/^!|\/$/g, '')));
  return picomatch(patterns(false), { ignore: patterns(true) });
}

function membersOf(root: string): string[] {
  const isMember = memberTest(root);
  const below = (folder: string, depth: number): string[] =>
    readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name))
      .map(({ name }) => join(folder, name))
      .flatMap((path) => [path, ...(depth < MAX_DEPTH ? below(path, depth + 1) : [])]);
  if (!isMember) return [];
  return below(root, 1)
    .filter((path) => isMember(relative(root, path)) && existsSync(join(path, 'package.json')))
    .sort();
}
