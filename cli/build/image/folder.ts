import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../../common';
import {
  findInterpreter,
  obtainInterpreter,
  resolveRuntime,
  type RuntimeName,
  versionedHostCommand,
} from '../../../engine';
import { CliError } from '../../errors';
import type { Progress } from '../../progress';
import { cacheFolder } from '../cache';
import { installerAt, type InstallOptions } from '../dependencies/installer';
import { onThisMachine } from '../dependencies/on-this-machine';
import { fromFolder } from '../plan';
import { environmentOf } from '../programs/environment';
import { isOnPath } from '../programs/run';
import { type Files, hashContents, hashOf, hashStamps, OutputFolder } from '../source/files';
import type { OwnSource, Source } from '../source/source';

// What the process driver runs in place of an image: a folder, with a file that names its command.

export const FOLDER_MANIFEST = '.hotfn-image.json';
/** Leads the function's PATH, so that `node` or `python3` in a command is the chosen version. */
const INTERPRETER_LINKS = '.hotfn/bin';

export interface FolderContents {
  installed: Files;
  code: Files;
  /** The command and its environment, once the folder's path is known. */
  programIn(folder: string): { command: string[]; env: Record<string, string> };
}

export function requireOwnRuntime(source: Source, reason: string): asserts source is OwnSource {
  if (source.kind === 'own') return;
  throw new CliError(
    `${source.fn.name} needs Docker, and ${reason}. That driver runs only the ` +
      'runtimes node, python, static and exec, with no Dockerfile, build_image or run_image.',
  );
}

/** Gives the folder's URL. It is named by its content, so a revision keeps its code. */
export async function buildFolder(source: Source, options: InstallOptions): Promise<string> {
  requireOwnRuntime(source, 'the agent uses the process driver');
  const contents = await folderContents(source, options);
  const { installed, code } = contents;
  const cache = cacheFolder('functions');
  const name = hashOf([contents.programIn('.'), hashStamps(installed), hashContents(code)]);
  const folder = join(cache, name);
  await options.progress.step('Copying the function', () => {
    if (existsSync(folder)) return Promise.resolve();
    mkdirSync(cache, { recursive: true });
    const copy = mkdtempSync(join(cache, '.new-'));
    try {
      const manifest = { text: JSON.stringify(contents.programIn(folder)) };
      new OutputFolder(copy).write(new Map([...installed, ...code, [FOLDER_MANIFEST, manifest]]));
      if (!existsSync(folder)) renameSync(copy, folder);
      return Promise.resolve();
    } finally {
      rmSync(copy, { recursive: true, force: true });
    }
  });
  return pathToFileURL(folder).href;
}

export async function folderContents(
  { runtime, plan, dependencies, code }: OwnSource,
  options: InstallOptions,
): Promise<FolderContents> {
  const links = await interpreterLinks(runtime, options.progress);
  const packages = await dependencies?.obtain(installerAt(onThisMachine(runtime), options));
  const host = await versionedHostCommand(runtime);
  const command = plan.entrypoint?.map(fromFolder);
  return {
    installed: packages?.installed ?? new Map<string, never>(),
    code: new Map([...code, ...(packages?.local ?? []), ...links]),
    programIn(folder) {
      const first = links.size > 0 ? `${join(folder, INTERPRETER_LINKS)}:` : '';
      const PATH = first + (process.env.PATH ?? '');
      const env = { ...host.env, ...(first && { PATH }), ...environmentOf(plan, folder, PATH) };
      return { command: command ?? host.command, env };
    },
  };
}

/** A runtime that has no version needs only the name `python`, which many machines lack. */
async function interpreterLinks(name: RuntimeName, progress: Progress): Promise<Files> {
  const { interpreter, version } = resolveRuntime(name);
  if (!version) {
    const link = interpreter === 'python' && !isOnPath('python') && (await findInterpreter(name));
    return new Map(link ? [[join(INTERPRETER_LINKS, 'python'), { link }]] : []);
  }
  const link = await obtainInterpreter(name, (line) => progress.say(line)).catch(
    (error: unknown) => {
      throw new CliError(`the runtime ${name} is not available: ${messageOf(error)}`);
    },
  );
  const programs = interpreter === 'node' ? ['node'] : ['python', 'python3'];
  return new Map(programs.map((program) => [join(INTERPRETER_LINKS, program), { link }]));
}
