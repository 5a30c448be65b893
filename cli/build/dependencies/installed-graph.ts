import type { Manifest } from '../../project/package-json';
import { PackageGraph, packageNames } from './package-graph';
import { needsOf } from './project';

interface Installed {
  /** The package's folder, and the one above which nothing is looked for. */
  dir: string;
  top: string;
  /** Where the lockfile is. */
  root: string;
  manifest: Manifest;
}

/**
 * The packages that are installed for `dir`. One that nothing declares is taken to be needed, and
 * with `withoutDevelopment` those that only devDependencies bring in are left out.
 */
export function installedGraph(
  { dir, top, root, manifest }: Installed,
  withoutDevelopment: boolean,
): PackageGraph {
  const graph = new PackageGraph(top);
  const development = new PackageGraph(top);
  for (const name of withoutDevelopment ? Object.keys(manifest.devDependencies ?? {}) : []) {
    development.add(dir, name);
  }
  for (const name of Object.keys(needsOf(manifest))) graph.add(dir, name);
  for (const name of packageNames(dir)) {
    const real = graph.note(dir, name);
    if (real && !development.packages.has(real)) graph.add(dir, name);
  }
  graph.noteHoisted(root);
  return graph;
}
