import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, posix, relative, resolve } from 'node:path';
import { promisify } from 'node:util';
import { coerce, gte } from 'semver';
import { readIfPresent } from '../../project/text-file';
import { collectCode } from '../source/code';
import { commonFolder, type Files } from '../source/files';
import { hashCode } from '../source/fingerprint';
import { walk } from '../source/walk';
import type { Dependencies } from './types';

/** What `runtime: go` compiles into static programs, which then run on the exec runtime. */
export interface GoBuild {
  /** As `go build` takes it: `.`, `./cmd/api` or `./cmd/...`. */
  main: string;
  /** From `runtime`, as in `go1.24`. */
  version?: string;
}

export const GO_PROGRAMS = 'bin';
const OUTPUT = '.hotfn-programs';
/** From this version on, Go fetches a later toolchain where go.mod asks for one. */
const FETCHES_TOOLCHAINS = '1.21.0';
const ARCHITECTURES: Partial<Record<string, string>> = {
  x64: 'amd64',
  ia32: '386',
  ppc64: 'ppc64le',
};

/** What is needed only to compile, and stays out of the image. */
export const isGoSource = (path: string): boolean =>
  /\.go$|^(vendor(\/|$)|go\.(mod|sum|work)$)/.test(path);

/** The name that Go gives a package's program. Undefined where `main` stands for several. */
export function programName(dir: string, main: string): string | undefined {
  if (main.includes('...')) return undefined;
  const module =
    /^\s*module\s+"?([^\s"]+)/m.exec(readIfPresent(join(dir, 'go.mod')))?.[1] ?? 'main';
  return posix.basename(posix.join(module, main).replace(/\/v([2-9]|\d{2,})\/?$/, ''));
}

export function goPrograms(dir: string, code: Files, { main, version }: GoBuild): Dependencies {
  const goMod = readIfPresent(join(dir, 'go.mod'));
  const replaced = [...goMod.matchAll(/=>\s*(\.\.\/\S*)/g)]
    .map(([, path = '']) => resolve(dir, path))
    .filter(existsSync);
  const root = commonFolder(dir, replaced);
  const cwd = relative(root, dir);
  const files: Files = new Map();
  for (const from of [...replaced, dir]) {
    for (const [path, entry] of from === dir ? code : collectCode(from).files) {
      // Its version changes with each deploy.
      if (!/^func\.(ya?ml|json)$/.test(path)) files.set(join(relative(root, from), path), entry);
    }
  }
  const needed = /^\s*go\s+(\d[\d.]*)/m.exec(goMod)?.[1] ?? '1';
  const output = `${OUTPUT}/${programName(dir, main) ?? ''}`;
  const build = ['go', 'build', '-trimpath', '-buildvcs=false', '-o', output, main];
  return {
    fingerprint: hashCode(files),
    inputs: [dir, ...replaced],
    toolchain: { image: `golang:${version ?? '1'}`, isOnThisMachine: () => hasGo(needed, version) },
    async obtain(installer) {
      const { os, cpu } = installer.target;
      // In the command, so that programs for two platforms are kept apart in the cache.
      const variables = ['CGO_ENABLED=0', `GOOS=${os}`, `GOARCH=${ARCHITECTURES[cpu] ?? cpu}`];
      const commands = [{ cwd, words: ['env', ...variables, ...build] }];
      const folder = await installer.install({ files, commands, title: 'Compiling' });
      return { installed: new Map(), local: walk(join(folder, cwd, OUTPUT), { to: GO_PROGRAMS }) };
    },
  };
}

/** Whether this machine's Go can build a module that needs this version, and is the one asked for. */
async function hasGo(needed: string, wanted?: string): Promise<boolean> {
  const { stdout } = await promisify(execFile)('go', ['env', 'GOVERSION'], { cwd: tmpdir() }).catch(
    () => ({ stdout: '' }),
  );
  const own = coerce(stdout);
  if (!own || (wanted && !`${own.version}.`.startsWith(`${wanted}.`))) return false;
  return gte(own, FETCHES_TOOLCHAINS) || gte(own, coerce(needed) ?? own);
}
