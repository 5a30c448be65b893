import { existsSync } from 'node:fs';
import { join, relative } from 'node:path';
import { readManifest } from '../../project/package-json';
import { readIfPresent } from '../../project/text-file';
import type { Project } from './project';
import type { InstallCommand } from './types';

export interface InstallMode {
  /** An outdated lockfile is an error. */
  isFrozen: boolean;
  /** Installs the whole workspace with its devDependencies, and not only what the project needs to run. */
  withDevelopment: boolean;
}

/** npm, pnpm or Yarn, as a project's lockfile shows. */
export interface Manager {
  name: string;
  lockfile: string | undefined;
  /** Whether the lockfile has this version of a package. Without a lockfile, any will do. */
  locks(name: string, version: string): boolean;
  command(mode: InstallMode): Omit<InstallCommand, 'cwd'>;
  /** Where the command runs. */
  cwd: string;
  env?: Record<string, string>;
  /** Whether even a production install brings devDependencies. */
  installsEverything?: boolean;
  /** For a command that ignores `isFrozen`: a package installed under `root` that is not locked. */
  findUnlocked?(root: string): string | undefined;
}

export const LOCKFILES = {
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

/** What package managers write last in node_modules. */
export const INSTALL_MARKS = [
  '.package-lock.json',
  '.modules.yaml',
  '.yarn-integrity',
  '.yarn-state.yml',
];

const NPM_QUIET = ['--no-audit', '--no-fund'];
export const NPM_FLAGS = ['--omit=dev', ...NPM_QUIET];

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
  return {
    cwd: root,
    locks: locksOf(
      lock,
      /"(?:[^"]*node_modules\/)?([^"]+)": \{\s*(?:"name".*\s*)?"version": "([^"]+)"/g,
    ),
    command: ({ isFrozen, withDevelopment }) => ({
      words: [
        ...['npm', isFrozen && lock ? 'ci' : 'install'],
        ...(withDevelopment ? ['--include=dev', ...NPM_QUIET] : [...NPM_FLAGS, ...only]),
      ],
    }),
  };
}

function pnpm({ root, dir }: Project, lock: string, declared?: string): Recipe {
  const version = declared ?? String(pnpmMajor(root, lock));
  const only = root === dir ? [] : [`--filter={./${relative(root, dir)}}...`];
  return {
    cwd: root,
    locks: locksOf(lock, /^ {2}['"]?\/?(@?[^@\s]+)[@/](\d[^:('"_\s]*)/gm),
    command: ({ isFrozen, withDevelopment }) => ({
      ...orFetched(root, `pnpm@${version}`, [
        ...['pnpm', 'install', ...(withDevelopment ? ['--prod=false'] : ['--prod', ...only])],
        isFrozen && lock ? '--frozen-lockfile' : '--no-frozen-lockfile',
      ]),
      ...(parseInt(version) >= 10 && { minMajor: parseInt(version) }),
    }),
  };
}

/**
 * pnpm 9 to 12 all write lockfile 9.0. From 10 on they run no package's install script unless it is
 * allowed by name, so a later one is chosen only where the project shows that it needs one.
 */
function pnpmMajor(root: string, lock: string): number {
  const format = /^lockfileVersion: *['"]?(\d+)/m.exec(lock)?.[1];
  if (format === '5') return 7;
  if (format === '6') return 8;
  // pnpm 11 writes these too, but does not run on Node 20.
  if (/^---$|^patchedDependencies:\s+\S+: ['"]?[0-9a-f]{64}/m.test(lock)) return 12;
  const workspace = readIfPresent(join(root, 'pnpm-workspace.yaml'));
  const hasSettings = /^(?!packages:|catalogs?:)\w+:/m.test(workspace);
  return hasSettings || /^ +hash: [0-9a-f]{64}|^\w+Checksum: sha256-/m.test(lock) ? 10 : 9;
}

function yarn({ root, dir }: Project, lock: string, declared?: string): Recipe {
  const locks = locksOf(lock, /^"?(@?[^@\s]+)@.*\s+version:? "?([^"\s]+)/gm);
  const version = declared ?? String(yarnMajor(lock));
  const major = parseInt(version);
  if (major === 1) {
    return {
      cwd: root,
      locks,
      command: ({ isFrozen, withDevelopment }) =>
        orFetched(root, 'yarn@1', [
          ...['yarn', 'install', withDevelopment ? '--production=false' : '--production'],
          ...['--non-interactive', ...(isFrozen && lock ? ['--frozen-lockfile'] : [])],
        ]),
    };
  }
  // Before Yarn 4, `workspaces focus` is a plugin that few projects have.
  const installsEverything = major < 4;
  return {
    cwd: dir,
    locks,
    installsEverything,
    // `focus` has no --immutable. That flag also refuses a lockfile that is right but for its form,
    // as when another release of Yarn wrote it, or when a `file:` package was copied without its clutter.
    env: { YARN_NODE_LINKER: 'node-modules', YARN_ENABLE_IMMUTABLE_INSTALLS: 'false' },
    findUnlocked: (installed) =>
      yarnMajor(lock) > 1 ? unlockedByYarn(installed, lock) : undefined,
    // The `yarn` on a PATH is most often version 1, which cannot read this lockfile.
    command: ({ withDevelopment }) => ({
      words: [
        ...[...npx(root, `@yarnpkg/cli-dist@${version}`), 'yarn'],
        ...(withDevelopment || installsEverything
          ? ['install']
          : ['workspaces', 'focus', '--production']),
      ],
    }),
  };
}

function yarnMajor(lock: string): number {
  const format = /^__metadata:\s+version: (\d+)/m.exec(lock)?.[1];
  if (format === undefined) return 1;
  return Number(format) <= 4 ? 2 : Number(format) <= 6 ? 3 : 4;
}

/** Yarn lists what it has installed under the names that are the lockfile's `resolution`s. */
function unlockedByYarn(root: string, lock: string): string | undefined {
  const state = readIfPresent(join(root, 'node_modules/.yarn-state.yml'));
  const locked = new Set([...lock.matchAll(/^ {2}resolution: "(.+)"/gm)].map(([, one]) => one));
  return [...state.matchAll(/^"(.+)":$/gm)]
    .map(([, locator = '']) => locator.replace(/@virtual:\w+#/, '@'))
    .filter((locator) => !/^@?[^@]+@(workspace|file|link|portal|patch|exec):/.test(locator))
    .find((locator) => !locked.has(locator));
}

/** Opens a command whose program is in the package `spec`. */
function npx(root: string, spec: string): string[] {
  const flags = ['--yes', `--package=${spec}`];
  // Unless forced, npx refuses to run in a project that names another manager there, as `pnpm init`
  // does. The manager itself must not inherit that flag.
  return readManifest(root)?.devEngines?.packageManager
    ? ['npx', '--force', ...flags, '--', 'env', '-u', 'npm_config_force']
    : ['npx', ...flags, '--'];
}

function orFetched(root: string, spec: string, words: string[]): ReturnType<Manager['command']> {
  return { words, withoutProgram: [...npx(root, spec), ...words] };
}

/** `pattern` finds each name and version in the lockfile. */
function locksOf(lock: string, pattern: RegExp): Manager['locks'] {
  const locked = new Set(
    [...lock.matchAll(pattern)].map(([, name, version]) => `${name}@${version}`),
  );
  return (name, version) => locked.has(`${name}@${version}`);
}
