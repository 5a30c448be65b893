import { intersects, validRange } from 'semver';
import { resolveRuntime, RUNTIME_VERSIONS, type RuntimeName } from '../../engine';
import { readManifest } from '../project/package-json';
import type { OwnPlan } from './plan';

export interface VersionChoice {
  name: RuntimeName;
  /** One line for the user, where the project does not get a version that it asked for by name. */
  notice?: string;
}

/** The runtime that a function is built on. Call it after the `build` steps, which may write package.json. */
export function chooseVersion(dir: string, { runtime, version }: OwnPlan): VersionChoice {
  if (runtime === 'exec' || runtime === 'static') return { name: runtime };
  const offered = RUNTIME_VERSIONS.filter((name) => resolveRuntime(name).image === runtime);
  const named = offered.find((name) => `${runtime}${version ?? ''}.`.startsWith(`${name}.`));
  if (named) return { name: named };

  const advice = `To choose, set runtime in func.yml to one of ${offered.join(', ')}.`;
  const fallback = runtime === 'node' ? 'node20' : 'python';
  const label = runtime === 'node' ? 'Node 20' : 'the default Python';
  const fallBack = (reason: string): VersionChoice => ({
    name: fallback,
    notice: `Using ${label}, as ${reason}. ${advice}`,
  });
  // Projects from `fn init` name versions such as node18 and python3.9, and must still deploy.
  if (version && `${runtime}${version}` !== 'python3') {
    return fallBack(`hotfn has no ${runtime}${version}`);
  }
  if (runtime === 'python') return { name: fallback };

  const range = readManifest(dir)?.engines?.node;
  if (range === undefined) return fallBack('neither func.yml nor engines.node names a version');
  const quoted = `engines.node in package.json, ${JSON.stringify(range)},`;
  if (typeof range !== 'string' || validRange(range) === null) {
    return fallBack(`${quoted} is not a range of versions`);
  }
  const lowest = offered.find((name) => intersects(range, `${resolveRuntime(name).version}.x`));
  return lowest ? { name: lowest } : fallBack(`${quoted} allows no version that hotfn has`);
}
