import { join } from 'node:path';
import { intersects, satisfies, validRange } from 'semver';
import { resolveRuntime, RUNTIME_VERSIONS, type RuntimeName } from '../../../engine';
import { readManifest } from '../../project/package-json';
import type { Project } from './project';

/**
 * The Node for a project's `build` commands: this machine's, unless the project or one of the
 * installed packages that it names refuses that version. Then the newest of ours that all accept.
 */
export function nodeForBuild({ dir, root, manifest }: Project): RuntimeName {
  const names = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
  const packages = names.map(
    (name) =>
      readManifest(join(dir, 'node_modules', name)) ??
      readManifest(join(root, 'node_modules', name)),
  );
  const ranges = [manifest, ...packages]
    .map((one) => one?.engines?.node)
    .filter((range): range is string => typeof range === 'string' && validRange(range) !== null);
  if (ranges.every((range) => satisfies(process.versions.node, range))) return 'node';
  const accepted = RUNTIME_VERSIONS.findLast((name) => {
    const { interpreter, version } = resolveRuntime(name);
    const isLater = interpreter === 'node' && Number(version) > parseInt(process.versions.node);
    return isLater && ranges.every((range) => intersects(range, `${version}.x`));
  });
  return accepted ?? 'node';
}
