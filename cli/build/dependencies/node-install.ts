import { realpathSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { type Manifest, readManifest } from '../../project/package-json';
import { collectCode } from '../code';
import { commonFolder, type Files, hashContents, hashOf, isWithin } from '../files';
import { walk } from '../walk';
import { MANAGER_FILES, type Manager, NPM_FLAGS } from './managers';
import { packageFiles } from './package-files';
import { PackageGraph, packageNames } from './package-graph';
import { FDK, localPathOf, needsOf, type Project } from './project';
import type { Dependencies, InstallJob } from './types';

const INSTALL_SCRIPT = /^((pre|post)?install|(pre|post)?prepare)$/;
/** These set up a repository's hooks, and are not installed for production. */
const GIT_HOOKS = /^(npx )?(husky|lefthook|simple-git-hooks)( install)?$/;

/**
 * Has the package manager install into a copy of what it reads. The function's code is part of
 * that only if an install script may need it, so a change to the code repeats nothing.
 */
export function fromInstall(
  project: Project,
  manager: Manager,
  code: Files,
  isFrozen: boolean,
): Dependencies {
  const { dir, root, members, manifest } = project;
  const runsScripts = installScriptsOf(manifest).length > 0;
  // Yarn and pnpm look at a local package even where they do not install it.
  const forDevelopment = Object.values(
    manager.name === 'npm' ? {} : (manifest.devDependencies ?? {}),
  );
  const whole = [
    ...project.local.values(),
    ...forDevelopment.flatMap((range) => localPathOf(dir, range) ?? []),
    ...(runsScripts ? [dir] : []),
  ];
  const top = commonFolder(
    root,
    whole.map((path) => (isFolder(path) ? path : dirname(path))),
  );
  const files: Files = new Map();
  const add = (from: string, list = (): Files => walk(from)): void => {
    const stats = statSync(from, { throwIfNoEntry: false });
    if (stats?.isFile()) files.set(relative(top, from), { from, stats });
    else if (stats)
      for (const [path, entry] of list()) files.set(join(relative(top, from), path), entry);
  };

  for (const path of whole) add(path, () => (path === dir ? code : collectCode(path).files));
  for (const name of MANAGER_FILES) add(join(root, name));
  for (const folder of new Set([root, dir, ...members, ...whole.filter(isFolder)])) {
    const own = readManifest(folder);
    const text = own && JSON.stringify(forInstall(own, folder, manager, whole.includes(folder)));
    if (text) files.set(join(relative(top, folder), 'package.json'), { text });
  }

  // npm links a package from outside the project, and leaves its dependencies to it.
  const linked = [...project.local.values()].filter(
    (path) =>
      manager.name === 'npm' &&
      !isWithin(root, path) &&
      isFolder(path) &&
      Object.keys(needsOf(readManifest(path) ?? {})).length > 0,
  );
  const commands: InstallJob['commands'] = [
    ...linked.map((path) => ({
      cwd: relative(top, path),
      words: ['npm', 'install', ...NPM_FLAGS],
    })),
    { cwd: relative(top, manager.cwd), ...manager.command(isFrozen) },
  ];
  const pinned = new Map([...files].filter(([path]) => !/(^|\/)(\.npmrc|func\.\w+)$/.test(path)));
  return {
    fingerprint: hashOf([commands, hashContents(pinned)]),
    inputs: whole,
    async obtain(install) {
      const folder = realpathSync(await install({ files, commands, env: manager.env }));
      const [copy, copyRoot] = [dir, root].map((one) => join(folder, relative(top, one))) as [
        string,
        string,
      ];
      const graph = new PackageGraph(folder);
      for (const name of [...Object.keys(needsOf(manifest)), ...packageNames(copy)]) {
        if (name !== FDK) graph.add(copy, name);
      }
      graph.noteHoisted(copyRoot);
      const packages = packageFiles(copy, copyRoot, graph);
      for (const [path, entry] of runsScripts ? collectCode(copy).files : []) {
        if (path !== 'package.json') packages.local.set(path, entry);
      }
      return packages;
    },
  };
}

const isFolder = (path: string): boolean => statSync(path).isDirectory();

function installScriptsOf({ scripts = {} }: Manifest): string[] {
  return Object.keys(scripts).filter(
    (name) => INSTALL_SCRIPT.test(name) && !GIT_HOOKS.test(scripts[name] ?? ''),
  );
}

/** Without scripts that could not run, and without the FDK, for which no registry is ever asked. */
function forInstall(
  manifest: Manifest,
  folder: string,
  { name }: Manager,
  hasCode: boolean,
): Manifest {
  const runnable = hasCode ? installScriptsOf(manifest) : [];
  const scripts = Object.entries(manifest.scripts ?? {}).filter(
    ([script]) =>
      runnable.includes(script) || (runnable.length > 0 && !INSTALL_SCRIPT.test(script)),
  );
  if (name === 'npm' || !localPathOf(folder, manifest.devDependencies?.[FDK] ?? '')) {
    delete manifest.devDependencies?.[FDK];
  }
  delete manifest.dependencies?.[FDK];
  return { ...manifest, scripts: Object.fromEntries(scripts) };
}
