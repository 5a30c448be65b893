import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { satisfies, validRange } from 'semver';
import { readManifest } from '../../project/package-json';
import { type Files, hashContents, hashOf } from '../source/files';
import { IgnoreFile } from '../source/ignore-file';
import { walk } from '../source/walk';
import { isInstalledForBuild } from './build-tools';
import { installedGraph } from './installed-graph';
import { MANAGER_FILES, type Manager, managerOf } from './managers';
import { findMisfit, hasNativePackages } from './native';
import { fromInstall } from './node-install';
import { isLocalPackage, packageFiles } from './package-files';
import { PackageGraph } from './package-graph';
import { FDK, needsOf, type Project, readProject } from './project';
import type { Dependencies, Target } from './types';

/**
 * Takes the packages that are installed, or else installs them. `isProduction` leaves out those
 * for development, and holds the rest to the lockfile. Without it, node_modules is taken whole.
 */
export function nodeDependencies(
  dir: string,
  code: Files,
  isProduction: boolean,
): Dependencies | undefined {
  const manifest = readManifest(dir);
  const project = manifest
    ? readProject(dir, manifest)
    : { dir, root: dir, manifest: {}, members: [], local: new Map<string, string>() };
  const manager = managerOf(project);
  const ignoreFile = new IgnoreFile(dir);
  const hasModules = (folder: string): boolean =>
    existsSync(join(folder, 'node_modules')) && !ignoreFile.ignoresAll('node_modules');

  const install = (): Dependencies => fromInstall(project, manager, code, isProduction);

  let found: Dependencies | undefined;
  if (hasModules(dir) || hasModules(project.root)) {
    const isWhole = !isProduction && hasModules(dir) && !isInstalledForBuild(project.root);
    const graph = installedGraph({ ...project, top: project.root }, !isWhole);
    if (isWhole || isAsDeclared(project, graph, manager)) {
      const installed = fromInstalled(project, graph, ignoreFile, isWhole);
      found = {
        ...installed,
        obtain(installer) {
          const reason = reasonToInstall(project, installer.target, isWhole);
          if (reason) installer.say(`node_modules is not used, as ${reason}`);
          return (reason ? install() : installed).obtain(installer);
        },
      };
    }
  }
  const needsNothing = Object.keys(needsOf(project.manifest)).length === 0 && !manifest?.workspaces;
  if (!found && needsNothing) return undefined;
  const watched = ['package.json', 'node_modules', '.dockerignore', ...MANAGER_FILES];
  const inputs = [...new Set([dir, project.root])].flatMap((at) =>
    watched.map((one) => join(at, one)),
  );
  found ??= install();
  return { ...found, localPackages: project.local, inputs: [...inputs, ...found.inputs] };
}

/** Why the installed packages would not run at the target. Only declared ones can be installed anew. */
function reasonToInstall(
  { dir, root, manifest }: Project,
  target: Target,
  isWhole: boolean,
): string | undefined {
  const graph = new PackageGraph(root);
  for (const name of Object.keys(needsOf(manifest))) graph.add(dir, name);
  const misfit = findMisfit(dir, manifest, graph, target);
  // An install script may also have fetched a program for this machine, which nothing shows.
  const isSuspect = !isWhole && process.platform !== target.os && hasNativePackages(graph);
  return misfit ?? (isSuspect ? 'it has native packages for this machine' : undefined);
}

/** Whether what is installed is what package.json and the lockfile ask for. */
function isAsDeclared({ dir, manifest }: Project, graph: PackageGraph, manager: Manager): boolean {
  const isInRange = Object.entries(manifest.dependencies ?? {}).every(([name, range]) => {
    const real = graph.note(dir, name);
    if (!real) return name === FDK;
    const { version } = graph.packages.get(real) ?? {};
    return !version || !validRange(range) || satisfies(version, range, { includePrerelease: true });
  });
  const isLocked = graph.edges.every(({ name: alias, real }) => {
    const { name = alias, version } = graph.packages.get(real) ?? {};
    if (!version || isLocalPackage(real) || name !== alias) return true;
    return (
      manager.locks(name, version) || /^(file|link):/.test(manifest.dependencies?.[name] ?? '')
    );
  });
  return isInRange && isLocked;
}

function fromInstalled(
  { dir, root }: Project,
  graph: PackageGraph,
  ignoreFile: IgnoreFile,
  isWhole: boolean,
): Dependencies {
  const traced = packageFiles(dir, root, graph);
  const skip = (path: string): boolean => path === '.cache';
  const rest = isWhole ? walk(join(dir, 'node_modules'), { to: 'node_modules', skip }) : [];
  const installed = new Map(
    [...rest, ...traced.installed].filter(
      ([path]) => !path.startsWith('node_modules/') || !ignoreFile.ignores(path),
    ),
  );
  // Reading every package would take longer than the rest of a deploy.
  const byVersion = hashContents(installed, (path) => path.endsWith('/package.json'));
  return {
    fingerprint: hashOf([byVersion, hashContents(traced.local)]),
    inputs: [...graph.packages.keys()].filter(isLocalPackage),
    obtain: () => Promise.resolve({ installed, local: traced.local }),
  };
}
