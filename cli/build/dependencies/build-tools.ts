import {
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { delimiter, dirname, join, relative } from 'node:path';
import { obtainInterpreter, type RuntimeName } from '../../../engine';
import { CliError } from '../../errors';
import { warn } from '../../output';
import type { Progress } from '../../progress';
import type { FuncFile } from '../../project/func-file';
import { type Manifest, readManifest } from '../../project/package-json';
import { readIfPresent } from '../../project/text-file';
import { hashOf } from '../source/files';
import { isOnPath } from '../programs/run';
import { type Command, parseScript } from '../programs/shell';
import { nodeForBuild } from './build-node';
import { INSTALL_MARKS, LOCKFILES, type Manager, managerOf } from './managers';
import { onThisMachine } from './on-this-machine';
import { FDK, localPathOf, type Project, readProject } from './project';

// A Node function's `build` commands run in its own folder, and need its packages there, with those
// for development. A fresh clone has none, so this is the one install that is not done on a copy.

/** Marks a node_modules as installed by us, and holds a hash of what it was installed from. */
const MARK = 'node_modules/.hotfn-install';
const INSTALLS =
  /\b(npm (ci|i|install)|pnpm (i|install)|yarn( install| --\S+|(?=\s*($|[&;]))))(?![\w:-])/;
const NODE_PROGRAM = /^(node|npm|npx|pnpm|yarn)$/;

/** By the project's root, which several functions may share. */
const underWay = new Map<string, Promise<void>>();

/** Installs what a function's `build` commands need, unless it is there. Gives their variables. */
export async function prepareBuildTools(
  fn: FuncFile,
  progress: Progress,
): Promise<NodeJS.ProcessEnv> {
  const dir = realpathSync(fn.dir);
  const manifest = isOnOurNode(fn) ? readManifest(dir) : undefined;
  if (!manifest) return {};
  const project = readProject(dir, manifest);
  const { root } = project;
  const manager = managerOf(project);
  const install = async (node: RuntimeName): Promise<void> => {
    const work =
      underWay.get(root) ??
      installIfNeeded(project, manager, node, progress).finally(() => underWay.delete(root));
    underWay.set(root, work);
    await work;
  };
  let node = await findNode(project, progress);
  if (needsPackages(fn.build, project)) {
    await install(node.name);
    // Only now can the packages say which Node they need, and npm leaves out parts for the wrong one.
    const first = node.name;
    if (first === 'node') node = await findNode(project, progress);
    if (node.name !== first) await install(node.name);
  }
  const programs = [...new Set([dir, root])].map((one) => join(one, 'node_modules/.bin'));
  return {
    ...(isInstalledForBuild(root) && manager.env),
    PATH: [...programs, ...node.folders, process.env.PATH].join(delimiter),
  };
}

/** `folders` go before the others on the PATH. The commands may work on this machine's Node after all. */
async function findNode(
  project: Project,
  progress: Progress,
): Promise<{ name: RuntimeName; folders: string[] }> {
  const name = nodeForBuild(project);
  const say = (line: string): void => progress.say(line);
  const path = name !== 'node' && (await obtainInterpreter(name, say).catch(() => undefined));
  if (!path) return { name: 'node', folders: [] };
  say(
    `The build commands run on ${name}, as the project needs a later Node than ${process.version}`,
  );
  return { name, folders: [dirname(path)] };
}

/** Whether a project's node_modules is ours, and the user has installed nothing in it since. */
export function isInstalledForBuild(root: string): boolean {
  const timeOf = (path: string): number =>
    statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  const ours = timeOf(MARK);
  return ours > 0 && INSTALL_MARKS.every((name) => timeOf(`node_modules/${name}`) <= ours);
}

/** Commands that install for themselves do not, nor does a plain `cp` where no tool is declared. */
function needsPackages(commands: string[], { root, manifest }: Project): boolean {
  if (commands.some((command) => INSTALLS.test(command))) return false;
  const tools = { ...readManifest(root)?.devDependencies, ...manifest.devDependencies };
  const mayUsePackages = ({ words }: Command): boolean => {
    const program = words[0]?.text ?? '';
    return NODE_PROGRAM.test(program) || !isOnPath(program);
  };
  return (
    Object.keys(tools).some((name) => name !== FDK) ||
    commands.some((command) => parseScript(command)?.some(mayUsePackages) ?? true)
  );
}

/** Any other image takes the folder as it is, and would get the packages for development. */
function isOnOurNode({ dir, runtime, integration, build_image, run_image }: FuncFile): boolean {
  const isNode =
    runtime === undefined ? integration === 'faaslang' : /^(node|static$)/.test(runtime);
  return isNode && !build_image && !run_image && !existsSync(join(dir, 'Dockerfile'));
}

async function installIfNeeded(
  project: Project,
  manager: Manager,
  node: RuntimeName,
  progress: Progress,
): Promise<void> {
  const { dir, root, members } = project;
  const manifests = [...new Set([root, dir, ...members])].map(
    (folder) => [folder, readManifest(folder) ?? {}] as const,
  );
  const hash = hashOf([node, manifests, manager.lockfile && readIfPresent(manager.lockfile)]);
  const isCurrent = isInstalledForBuild(root)
    ? readIfPresent(join(root, MARK)) === hash
    : [
        join(dir, 'node_modules'),
        ...['node_modules', '.pnp.cjs', '.pnp.js'].map((one) => join(root, one)),
      ].some(existsSync);
  const names = manifests.flatMap(([, manifest]) => Object.keys(rangesOf(manifest)));
  if (isCurrent || names.every((name) => name === FDK)) return;

  // The commands may need no package, so they get their turn even if nothing can be installed.
  const giveUp = (reason: string): void =>
    warn(`the build commands run without the project's packages: ${reason}`);
  if (manifests.some(([folder, manifest]) => asksRegistryForFdk(folder, manifest))) {
    return giveUp(`${FDK} is on no registry, so package.json must name it with file:`);
  }
  const command = {
    cwd: relative(root, manager.cwd),
    ...manager.command({ isFrozen: true, withDevelopment: true }),
  };
  const job = { files: new Map<string, never>(), commands: [command], env: manager.env };
  const restoreLockfiles = saveLockfiles(root);
  let isDone = false;
  try {
    await progress.step('Installing packages for the build commands', (step) =>
      onThisMachine(node).run(job, root, step),
    );
    isDone = true;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    giveUp(error.message);
  } finally {
    restoreLockfiles();
    // What a failed install leaves is marked too, so that it is not taken for the user's own.
    if (isDone) mkdirSync(join(root, 'node_modules'), { recursive: true });
    if (existsSync(join(root, 'node_modules'))) writeFileSync(join(root, MARK), isDone ? hash : '');
  }
}

function rangesOf(manifest: Manifest): Record<string, string> {
  return {
    ...manifest.devDependencies,
    ...manifest.optionalDependencies,
    ...manifest.dependencies,
  };
}

function asksRegistryForFdk(folder: string, manifest: Manifest): boolean {
  const range = rangesOf(manifest)[FDK];
  return range !== undefined && localPathOf(folder, range) === undefined;
}

/** Gives a function that puts the lockfiles back as they are now, and removes new ones. */
function saveLockfiles(root: string): () => void {
  const read = (path: string): Buffer | undefined =>
    existsSync(path) ? readFileSync(path) : undefined;
  const paths = Object.values(LOCKFILES).flatMap((names) => names.map((name) => join(root, name)));
  const saved = paths.map((path) => [path, read(path)] as const);
  return () => {
    for (const [path, bytes] of saved) {
      if (!bytes) rmSync(path, { force: true });
      else if (!read(path)?.equals(bytes)) writeFileSync(path, bytes);
    }
  };
}
