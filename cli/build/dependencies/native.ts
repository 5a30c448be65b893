import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Manifest } from '../../project/package-json';
import { readIfPresent } from '../../project/text-file';
import { walk } from '../source/walk';
import type { PackageGraph } from './package-graph';
import type { Target } from './types';

// Whether installed packages that have machine code will load where the function runs.

const ELF_MAGIC = Buffer.from('\x7fELF', 'latin1');
const ELF_MACHINE_OFFSET = 18;
const ELF_MACHINES: Partial<Record<string, number>> = { x64: 62, arm64: 183 };

/** Says which package of a project's graph was installed for another system or another Node. */
export function findMisfit(
  dir: string,
  manifest: Manifest,
  graph: PackageGraph,
  target: Target,
): string | undefined {
  for (const [real, own] of [[dir, manifest] as const, ...graph.packages]) {
    const foreign = foreignDependency(real, own, graph, target);
    if (foreign) return `${foreign} is for another system`;
  }
  for (const [real, own] of graph.packages) {
    const problem = suits(own, target) ? addonProblem(real, own, target) : undefined;
    if (problem) return `${own.name ?? real} was built for ${problem}`;
  }
  return undefined;
}

/** Whether any package is for one system only, or compiles an addon. */
export function hasNativePackages(graph: PackageGraph): boolean {
  return [...graph.packages].some(
    ([real, { os }]) => os !== undefined || existsSync(join(real, 'binding.gyp')),
  );
}

/**
 * A package such as esbuild has an optional dependency for each system. One for another system does
 * no harm beside the right one, or where no other is missing, as with fsevents.
 */
function foreignDependency(
  from: string,
  { dependencies = {}, optionalDependencies = {} }: Manifest,
  graph: PackageGraph,
  target: Target,
): string | undefined {
  const installed = (name: string): Manifest | undefined =>
    graph.packages.get(graph.resolve(from, name) ?? '');
  const isForeign = (name: string): boolean => !suits(installed(name) ?? {}, target);
  const isRightOne = (name: string): boolean => {
    const { os, cpu } = installed(name) ?? {};
    return (os ?? cpu) !== undefined && !isForeign(name);
  };
  const optional = Object.keys(optionalDependencies);
  const required = Object.keys(dependencies).filter((name) => !optional.includes(name));
  const lacksRightOne = !optional.some(isRightOne) && !optional.every(installed);
  return [...required, ...(lacksRightOne ? optional : [])].find(isForeign);
}

function suits(manifest: Manifest, target: Target): boolean {
  return (['os', 'cpu', 'libc'] as const).every((key) => {
    const list = [manifest[key] ?? []].flat().map(String);
    const allowed = list.filter((one) => !one.startsWith('!'));
    const isAllowed =
      allowed.length === 0 || allowed.includes(target[key]) || allowed.includes('any');
    return isAllowed && !list.includes(`!${target[key]}`);
  });
}

/** Only an install script leaves addons that another install would change. */
function addonProblem(real: string, { scripts }: Manifest, target: Target): string | undefined {
  const hasScript = scripts?.install ?? scripts?.postinstall ?? scripts?.preinstall;
  if (!hasScript && !existsSync(join(real, 'binding.gyp'))) return undefined;
  const addons = [...walk(real, { skip: (path) => path === 'node_modules' })].flatMap(
    ([path, entry]) => (path.endsWith('.node') && 'from' in entry ? [path] : []),
  );
  // What was compiled or downloaded is loaded before the prebuilt ones that come with a package.
  const built = addons.filter((path) => /^build\/(Release|Debug)\/[^/]+$/.test(path));
  const problems = (built.length > 0 ? built : addons).map((path) => misfitOf(real, path, target));
  return problems.every(Boolean) ? problems[0] : undefined;
}

function misfitOf(real: string, path: string, target: Target): string | undefined {
  const addon = readFileSync(join(real, path));
  const isElf = addon.length > ELF_MACHINE_OFFSET + 1 && addon.subarray(0, 4).equals(ELF_MAGIC);
  if (isElf !== (target.os === 'linux')) return 'another system';
  const machine = ELF_MACHINES[target.cpu];
  if (isElf && machine && addon.readUInt16LE(ELF_MACHINE_OFFSET) !== machine) {
    return 'another processor';
  }
  const abi = abiOf(real, path, addon.toString('latin1'));
  return abi === undefined || abi === target.nodeAbi ? undefined : 'another version of Node';
}

/** Undefined for an addon on Node-API, which every version of Node loads. */
function abiOf(real: string, path: string, symbols: string): string | undefined {
  const named = /node_register_module_v(\d+)/.exec(symbols)?.[1];
  if (named || !symbols.includes('node_module_register')) return named;
  // Such an addon has its version only as a number among its data.
  const config = readIfPresent(join(real, 'build/config.gypi'));
  return (
    /"node_module_version": (\d+)/.exec(config)?.[1] ??
    /(?:node-v|abi)(\d{2,})/.exec(path)?.[1] ??
    process.versions.modules
  );
}
