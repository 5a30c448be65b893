import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { LIMITS, messageOf } from '../../common';
import { resolveRuntime, type RuntimeName } from './versions';

// This machine's interpreters, for a base image when none can be pulled and for the process driver.

/** The distribution's own: the `python3` on PATH is often a version manager's shell script. */
export const HOST_PYTHON = '/usr/bin/python3';

const run = promisify(execFile);
const installs = new Map<string, Promise<string>>();

/** The path of a runtime's interpreter, if this machine already has it. */
export async function findInterpreter(name: RuntimeName): Promise<string | undefined> {
  const { interpreter, version } = resolveRuntime(name);
  if (interpreter === 'node') {
    if (!version || process.versions.node.startsWith(`${version}.`)) return process.execPath;
    return ifExists(cachedNode(version));
  }
  return version ? findPython(version) : ifExists(HOST_PYTHON);
}

/** As `findInterpreter`, but it installs a missing Node from npm, and otherwise says what is missing. */
export async function obtainInterpreter(
  name: RuntimeName,
  onProgress?: (line: string) => void,
): Promise<string> {
  const found = await findInterpreter(name);
  if (found) return found;
  const { interpreter, version } = resolveRuntime(name);
  if (!version) throw new Error(`this machine has no ${HOST_PYTHON}`);
  if (interpreter === 'python') throw new Error(`this machine has no python${version} on its PATH`);

  let install = installs.get(version);
  if (!install) {
    onProgress?.(`Installing Node ${version} from npm`);
    install = installNode(version).finally(() => installs.delete(version));
    installs.set(version, install);
  }
  return install;
}

/** The folder whose include/node has the headers of a Node that we installed. node-gyp finds any other's. */
export function nodeHeadersOf(node: string): string | undefined {
  return existsSync(join(dirname(node), 'include/node/node.h')) ? dirname(node) : undefined;
}

function ifExists(path: string): string | undefined {
  return existsSync(path) ? path : undefined;
}

async function findPython(version: string): Promise<string | undefined> {
  const script = 'import sys; print("%d.%d" % sys.version_info[:2], sys.executable, sep="\\n")';
  for (const program of [HOST_PYTHON, `python${version}`]) {
    const { stdout } = await run(program, ['-I', '-c', script]).catch(() => ({ stdout: '' }));
    const [found, path] = stdout.split('\n');
    if (found === version) return path;
  }
  return undefined;
}

function cachedNode(version: string): string {
  const cache = process.env.XDG_CACHE_HOME || join(homedir(), '.cache');
  return resolve(cache, 'hotfn/node', `${version}-${process.arch}`, 'node');
}

/** Processes may race here: each installs in a folder of its own, and moves a whole file into place. */
async function installNode(version: string): Promise<string> {
  const name = `node-${process.platform}-${process.arch}`;
  const path = cachedNode(version);
  await mkdir(dirname(path), { recursive: true });
  const scratch = await mkdtemp(`${path}-install-`);
  try {
    const flags = ['--no-global', '--ignore-scripts', '--no-audit', '--no-fund'];
    await run('npm', ['install', '--prefix', scratch, ...flags, `${name}@${version}`], {
      timeout: LIMITS.pullMs,
    });
    const installed = join(scratch, 'node_modules', name, 'bin/node');
    const { stdout } = await run(installed, ['--version']);
    if (!stdout.startsWith(`v${version}.`)) throw new Error(`it holds Node ${stdout.trim()}`);
    // This fails if another process was first, and node-gyp can download the headers in any case.
    await rename(join(installed, '../../include'), join(path, '../include')).catch(() => {});
    await rename(installed, path);
    return path;
  } catch (cause) {
    const { stderr } = Object(cause) as { stderr?: string };
    const reason = stderr?.trim().split('\n').slice(0, 3).join('; ') || messageOf(cause);
    throw new Error(`npm could not install ${name}@${version}: ${reason}`, { cause });
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
