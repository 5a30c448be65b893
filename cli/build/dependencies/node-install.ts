import { realpathSync, statSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { CliError } from '../../errors';
import { type Manifest, readManifest } from '../../project/package-json';
import { collectCode } from '../source/code';
import { commonFolder, type Files, hashOf, isWithin } from '../source/files';
import { hashCode } from '../source/fingerprint';
import { walk } from '../source/walk';
import { installedGraph } from './installed-graph';
import { type InstallMode, MANAGER_FILES, type Manager, NPM_FLAGS } from './managers';
import { packageFiles } from './package-files';
import { FDK, localPathOf, needsOf, type Project } from './project';
import type { Dependencies, InstallJob, Packages } from './types';

const INSTALL_SCRIPT = /^((pre|post)?install|(pre|post)?prepare)$/;
/** These set up a repository's hooks, and are not installed for production. */
const GIT_HOOKS = /^(npx )?(husky|lefthook|simple-git-hooks)( install)?$/;
/** This reads only the folder `patches`, so it can run at a workspace's root without the root's code. */
const PATCHES = /^(npx )?patch-package( --[\w-]+)*$/;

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
  const plan = (withDevelopment: boolean): InstallPlan =>
    planInstall(project, manager, code, { isFrozen, withDevelopment });
  const first = plan(scriptsNeedDevelopment(project));
  const pinned = new Map([...first.job.files].filter(([path]) => basename(path) !== '.npmrc'));
  return {
    fingerprint: hashOf([first.job.commands, hashCode(pinned)]),
    inputs: first.inputs,
    async obtain(installer) {
      const run = async (one: InstallPlan): Promise<[string, InstallPlan]> => [
        realpathSync(await installer.install(one.job)),
        one,
      ];
      const [folder, done] = await run(first).catch((error: unknown) => {
        const mayDoWithout = first.mode.withDevelopment && !isPatched(project);
        if (!mayDoWithout || !(error instanceof CliError)) throw error;
        // The scripts may need none of them, and one may be private or may not build here.
        installer.say('Trying again without devDependencies');
        return run(plan(false));
      });
      return packagesIn(folder, project, manager, done);
    },
  };
}

interface InstallPlan {
  job: InstallJob;
  mode: InstallMode;
  /** The folder of this machine that the job's folder is a copy of. */
  top: string;
  /** The folders and archives that are copied whole. */
  inputs: string[];
}

function planInstall(
  project: Project,
  manager: Manager,
  code: Files,
  mode: InstallMode,
): InstallPlan {
  const { dir, root, members, manifest } = project;
  const runsScripts = installScriptsOf(manifest).length > 0;
  // Yarn and pnpm look at a local package even where they do not install it.
  const forDevelopment = Object.entries(manifest.devDependencies ?? {}).filter(
    ([name]) => manager.name !== 'npm' || (mode.withDevelopment && name !== FDK),
  );
  const whole = [
    ...project.local.values(),
    ...forDevelopment.flatMap(([, range]) => localPathOf(dir, range) ?? []),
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
    if (!own) continue;
    const patches = folder === root ? patchScriptsOf(own) : [];
    const runnable = whole.includes(folder) ? installScriptsOf(own) : patches;
    const text = JSON.stringify(forInstall(own, folder, manager, runnable));
    files.set(join(relative(top, folder), 'package.json'), { text });
  }

  // npm links a package from outside the project, and leaves its dependencies to it.
  const linked = [...project.local.values()].filter(
    (path) =>
      manager.name === 'npm' &&
      !isWithin(root, path) &&
      isFolder(path) &&
      Object.keys(needsOf(readManifest(path) ?? {})).length > 0,
  );
  const commands = [
    ...linked.map((path) => ({
      cwd: relative(top, path),
      words: ['npm', 'install', ...NPM_FLAGS],
    })),
    { cwd: relative(top, manager.cwd), ...manager.command(mode) },
  ];
  return { job: { files, commands, env: manager.env }, mode, top, inputs: whole };
}

/** What the function needs of a finished install. */
function packagesIn(
  folder: string,
  project: Project,
  manager: Manager,
  { top, mode }: InstallPlan,
): Packages {
  const { manifest } = project;
  const dir = join(folder, relative(top, project.dir));
  const root = join(folder, relative(top, project.root));
  const unlocked = mode.isFrozen ? manager.findUnlocked?.(root) : undefined;
  if (unlocked) {
    throw new CliError(
      `${manager.lockfile} is out of date, as it lacks ${unlocked}. Run \`${manager.name} install\`.`,
    );
  }
  const hasDevelopment = mode.withDevelopment || manager.installsEverything === true;
  const packages = packageFiles(
    dir,
    root,
    installedGraph({ dir, root, top: folder, manifest }, hasDevelopment),
  );
  for (const [path, entry] of installScriptsOf(manifest).length > 0 ? collectCode(dir).files : []) {
    if (path !== 'package.json') packages.local.set(path, entry);
  }
  return packages;
}

/** The tools of an install script, such as patch-package, are most often devDependencies. */
function scriptsNeedDevelopment(project: Project): boolean {
  const { manifest, root } = project;
  const tools = Object.keys({
    ...readManifest(root)?.devDependencies,
    ...manifest.devDependencies,
  });
  const hasScripts = installScriptsOf(manifest).length > 0 && tools.some((name) => name !== FDK);
  return hasScripts || isPatched(project);
}

/** Whether the workspace above the project patches the packages that they share. */
function isPatched({ dir, root }: Project): boolean {
  return root !== dir && patchScriptsOf(readManifest(root) ?? {}).length > 0;
}

function patchScriptsOf(manifest: Manifest): string[] {
  return installScriptsOf(manifest).filter((name) => PATCHES.test(manifest.scripts?.[name] ?? ''));
}

const isFolder = (path: string): boolean => statSync(path).isDirectory();

function installScriptsOf({ scripts = {} }: Manifest): string[] {
  return Object.keys(scripts).filter(
    (name) => INSTALL_SCRIPT.test(name) && !GIT_HOOKS.test(scripts[name] ?? ''),
  );
}

/** With only the install scripts that are `runnable`, and without the FDK, for which no registry is ever asked. */
function forInstall(
  manifest: Manifest,
  folder: string,
  { name }: Manager,
  runnable: string[],
): Manifest {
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
