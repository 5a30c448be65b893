import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { readManifest } from '../../project/package-json';
import { readIfPresent } from '../../project/text-file';
import type { Project } from './project';
import type { InstallJob } from './types';

/** npm, pnpm or Yarn, as a project's lockfile shows. */
export interface Manager {
  name: string;
  lockfile: string | undefined;
  /** Whether the lockfile has this version of a package. Without a lockfile, any will do. */
  locks(name: string, version: string): boolean;
  /** Installs what the project needs to run. `isFrozen`: an outdated lockfile is an error. */
  command(isFrozen: boolean): Omit<InstallJob['commands'][number], 'cwd'>;
  /** Where the command runs. */
  cwd: string;
  env?: Record<string, string>;
}

const LOCKFILES = {
  pnpm: ['pnpm-lock.yaml'],
  yarn: ['yarn.lock'],
  npm: ['npm-shrinkwrap.json', 'package-lock.json'],
};

/** Besides manifests, what a package manager reads at a project's root. */
export const MANAGER_FILES = [
  ...Object.values(LOCKFILES).flat(),
  ...['.npmrc', '.yarnrc', '.yarnrc.yml', '.yarn/releases', '.yarn/plugins', '.yarn/patches'],
  ...['pnpm-workspace.yaml', '.pnpmfile.cjs', 'patches'],
];

export const NPM_FLAGS = ['--omit=dev', '--no-audit', '--no-fund'];

export function managerOf(project: Project): Manager {
  const { root } = project;
  const [, declared, version] =
    /^(npm|pnpm|yarn)@([\d.]+)/.exec(readManifest(root)?.packageManager ?? '') ?? [];
  const lockfileOf = (name: string): string | undefined =>
    LOCKFILES[name as keyof typeof LOCKFILES].map((file) => join(root, file)).find(existsSync);
  const implied = existsSync(join(root, 'pnpm-workspace.yaml')) ? 'pnpm' : 'npm';
  const name = declared ?? ['pnpm', 'npm', 'yarn'].find(lockfileOf) ?? implied;
  const lockfile = lockfileOf(name);
  const text = lockfile ? readIfPresent(lockfile) : '';
  const manager = { npm, pnpm, yarn }[name as keyof typeof LOCKFILES](project, text, version);
  return { name, lockfile, ...manager, ...(!lockfile && { locks: () => true }) };
}

type Recipe = Omit<Manager, 'name' | 'lockfile'>;

function npm({ root, dir }: Project, lock: string): Recipe {
  const only = root === dir ? [] : [`--workspace=./${relative(root, dir)}`];
  const locked = pairsIn(
    lock,
    /"(?:[^"]*node_modules\/)?([^"]+)": \{\s*(?:"name".*\s*)?"version": "([^"]+)"/g,
  );
  return {
    cwd: root,
    locks: (name, version) => locked.has(`${name}@${version}`),
    command: (isFrozen) => ({
      words: ['npm', isFrozen && lock ? 'ci' : 'install', ...NPM_FLAGS, ...only],
    }),
  };
}

function pnpm({ root, dir }: Project, lock: string, version?: string): Recipe {
  const format = Number(/^lockfileVersion: *['"]?(\d+)/m.exec(lock)?.[1] ?? 9);
  const only = root === dir ? [] : [`--filter={./${relative(root, dir)}}...`];
  const locked = pairsIn(lock, /^ {2}['"]?\/?(@?[^@\s]+)[@/](\d[^:('"_\s]*)/gm);
  return {
    cwd: root,
    locks: (name, version) => locked.has(`${name}@${version}`),
    command: (isFrozen) =>
      orFetched(`pnpm@${version ?? { 5: 7, 6: 8 }[format] ?? 9}`, [
        ...['pnpm', 'install', '--prod', ...only],
        isFrozen && lock ? '--frozen-lockfile' : '--no-frozen-lockfile',
      ]),
  };
}

function yarn({ root, dir }: Project, lock: string, version?: string): Recipe {
  const locked = pairsIn(lock, /^"?(@?[^@\s]+)@.*\s+version:? "?([^"\s]+)/gm);
  const locks = (name: string, version: string): boolean => locked.has(`${name}@${version}`);
  if (version ? version.startsWith('1.') : !lock.includes('__metadata:')) {
    const words = ['yarn', 'install', '--production', '--non-interactive'];
    return {
      cwd: root,
      locks,
      command: (isFrozen) =>
        orFetched('yarn@1', isFrozen && lock ? [...words, '--frozen-lockfile'] : words),
    };
  }
  // The `yarn` on a PATH is most often version 1, which cannot read this lockfile.
  const words = ['yarn', 'workspaces', 'focus', '--production'];
  return {
    cwd: dir,
    locks,
    env: { YARN_NODE_LINKER: 'node-modules' },
    command: () => ({ words: [...npx(`@yarnpkg/cli-dist@${version ?? 4}`), ...words] }),
  };
}

const npx = (spec: string): string[] => ['npx', '--yes', `--package=${spec}`, '--'];

function orFetched(spec: string, words: string[]): ReturnType<Manager['command']> {
  return { words, withoutProgram: [...npx(spec), ...words] };
}

function pairsIn(text: string, pattern: RegExp): Set<string> {
  return new Set([...text.matchAll(pattern)].map(([, name, version]) => `${name}@${version}`));
}
