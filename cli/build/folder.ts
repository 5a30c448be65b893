import { createHash, type Hash } from 'node:crypto';
import {
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../common';
import {
  obtainInterpreter,
  resolveRuntime,
  type RuntimeName,
  versionedHostCommand,
} from '../../engine';
import { CliError } from '../errors';
import { say } from '../output';
import type { FuncFile } from '../project/func-file';
import { copyFunction, dependenciesOf, installOnHost } from './dependencies';
import { environmentOf } from './environment';
import { planBuild } from './plan';
import { compileTypeScript } from './typescript';
import { chooseVersion } from './version';

/** Leads the function's PATH, so that `node` or `python3` in a command is the chosen version. */
const INTERPRETER_LINKS = '.hotfn/bin';

/**
 * Makes what the process driver runs in place of an image, and gives its URL. The folder is named
 * by its content, so that a revision keeps its code when the original is edited.
 */
export async function buildFolder(fn: FuncFile): Promise<string> {
  const plan = planBuild(fn);
  if (plan.kind !== 'own') {
    throw new CliError(
      `${fn.name} needs Docker, and the agent uses the process driver. That driver runs only the ` +
        'runtimes node, python and exec, with no Dockerfile, build_image or run_image.',
    );
  }
  const { name, notice } = chooseVersion(fn.dir, plan);
  if (notice) say(notice);
  const cache = resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'hotfn/functions');
  mkdirSync(cache, { recursive: true });
  const copy = mkdtempSync(join(cache, '.new-'));
  try {
    copyFunction(fn.dir, copy);
    const isLinked = await linkInterpreter(name, join(copy, INTERPRETER_LINKS));
    await compileTypeScript(fn.dir, plan.typescript, copy);
    const dependencies = dependenciesOf(fn.dir, plan.runtime);
    dependencies?.prepare?.(copy);
    if (dependencies) await installOnHost(copy, dependencies, name);

    const host = await versionedHostCommand(name);
    const command = plan.entrypoint?.map((word) => word.replace(/^\/function\//, './'));
    const manifestIn = (folder: string): string => {
      const links = isLinked ? `${join(folder, INTERPRETER_LINKS)}:` : '';
      const PATH = links + (process.env.PATH ?? '');
      const env = { ...host.env, ...(isLinked && { PATH }), ...environmentOf(plan, folder, PATH) };
      return JSON.stringify({ command: command ?? host.command, env });
    };
    const hash = hashTree(createHash('sha256').update(manifestIn('.')), copy);
    const folder = join(cache, hash.digest('hex').slice(0, 32));
    writeFileSync(join(copy, '.hotfn-image.json'), manifestIn(folder));
    try {
      renameSync(copy, folder);
    } catch (error) {
      if (!existsSync(folder)) throw error;
    }
    return pathToFileURL(folder).href;
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

/** Says whether the runtime has a version, and so anything to link. */
async function linkInterpreter(name: RuntimeName, links: string): Promise<boolean> {
  const { interpreter, version } = resolveRuntime(name);
  if (!version) return false;
  const path = await obtainInterpreter(name, say).catch((error: unknown) => {
    throw new CliError(`the runtime ${name} is not available: ${messageOf(error)}`);
  });
  mkdirSync(links, { recursive: true });
  for (const program of interpreter === 'node' ? ['node'] : ['python', 'python3']) {
    symlinkSync(path, join(links, program));
  }
  return true;
}

function hashTree(hash: Hash, dir: string): Hash {
  for (const name of readdirSync(dir).sort()) {
    const path = join(dir, name);
    const stats = lstatSync(path);
    hash.update(`${name}\0${stats.mode}\0`);
    if (stats.isDirectory()) hashTree(hash, path).update('/');
    else if (stats.isSymbolicLink()) hash.update(`${readlinkSync(path)}\0`);
    else hash.update(`${stats.size}\0`).update(readFileSync(path));
  }
  return hash;
}
