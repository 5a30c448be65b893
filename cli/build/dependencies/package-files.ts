import { existsSync, readdirSync, statSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import type { Manifest } from '../../project/package-json';
import { collectCode } from '../source/code';
import { commonFolder, type Files, isWithin, linkTo } from '../source/files';
import { walk } from '../source/walk';
import type { PackageGraph } from './package-graph';
import type { Packages } from './types';

/** Packages from outside the function's folder keep their places among each other, under this. */
const OUTSIDE = '.hotfn/packages';
/** What package managers and tools keep in node_modules for themselves. */
const BOOKKEEPING =
  /^\.(bin|cache|hotfn-|vite|pnpm|ignored|modules\.yaml|package-lock\.json|yarn-|pnpm-)/;

export const isLocalPackage = (real: string): boolean => !real.includes('/node_modules/');

/** Lays out a graph's packages, so that each finds in the function's folder what it finds here. */
export function packageFiles(dir: string, root: string, graph: PackageGraph): Packages {
  const { edges, packages } = graph;
  const top = commonFolder(
    root,
    edges.flatMap(({ found, real }) => [found, real]),
  );
  const placeOf = (path: string): string =>
    isWithin(dir, path) ? relative(dir, path) : join(OUTSIDE, relative(top, path));
  const installed: Files = new Map();
  const local: Files = new Map();

  // Generated code, such as Prisma's client, lies in hidden folders beside the packages.
  const folders = new Set([dir, root].map((one) => join(one, 'node_modules')).filter(existsSync));
  for (const real of packages.keys()) {
    if (!isLocalPackage(real)) {
      addTree(installed, real, placeOf(real));
      folders.add(real.replace(/(.*\/node_modules)\/.*/, '$1'));
    } else if (!isWithin(dir, real)) {
      for (const [path, entry] of collectCode(real).files)
        local.set(join(placeOf(real), path), entry);
    }
  }
  for (const folder of folders) {
    for (const name of readdirSync(folder).filter(
      (one) => /^\./.test(one) && !BOOKKEEPING.test(one),
    )) {
      addTree(installed, join(folder, name), placeOf(join(folder, name)));
    }
  }

  for (const { found, real } of edges) {
    if (found !== real) installed.set(placeOf(found), linkTo(placeOf(found), placeOf(real)));
  }
  // The function also finds what is hoisted above it, and what the packages bundled into it need.
  const shared = edges.filter(({ from, found }) =>
    isWithin(dir, from) ? !isWithin(dir, found) || from === dir : isLocalPackage(from),
  );
  for (const { name, real } of shared.toSorted(
    (a, b) => Number(b.from === dir) - Number(a.from === dir),
  )) {
    const path = join('node_modules', name);
    if (!installed.has(path)) installed.set(path, linkTo(path, placeOf(real)));
    for (const [program, file] of programsOf(name, packages.get(real) ?? {})) {
      const bin = join('node_modules/.bin', basename(program));
      if (!installed.has(bin)) installed.set(bin, linkTo(bin, join(path, file)));
    }
  }
  return { installed, local };
}

function addTree(files: Files, from: string, to: string): void {
  const stats = statSync(from, { throwIfNoEntry: false });
  if (stats?.isFile()) files.set(to, { from, stats });
  if (!stats?.isDirectory()) return;
  files.set(to, { folder: true });
  const skip = (path: string): boolean => path === '.git';
  for (const [path, entry] of walk(from, { to, skip })) files.set(path, entry);
}

function programsOf(name: string, { bin }: Manifest): [program: string, file: string][] {
  return typeof bin === 'string' ? [[name, bin]] : Object.entries(bin ?? {});
}
