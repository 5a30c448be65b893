import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { processKey } from '../../common/schemas';
import { literal, parseScript } from '../build/programs/shell';
import { CliError } from '../errors';
import { readIfPresent } from '../project/text-file';
import { nodeRuntime } from './detect-node';
import { pythonRuntime } from './detect-python';
import type { Finding, SourceFile } from './finding';
import type { Keys } from './keys';

/** The commands of a folder's Procfile by their names, which is empty if it has none. */
export function readProcfile(dir: string): Map<string, string> {
  const path = join(dir, 'Procfile');
  const commands = new Map<string, string>();
  for (const [index, line] of readIfPresent(path)
    .split(/\r\n?|\n/)
    .entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    const refuse = (message: string): Error => new CliError(`${path}:${index + 1}: ${message}`);
    const [, name = '', command = ''] = /^\s*(\S+?)\s*:\s*(\S.*?)\s*$/.exec(line) ?? [];
    if (!processKey.safeParse(name).success) throw refuse('expected "name: command"');
    if (/[^\S \t]/.test(command))
      throw refuse('has an unusual space, perhaps a non-breaking one; retype the line');
    if (commands.has(name)) throw refuse(`${name} is given twice`);
    commands.set(name, command);
  }
  return commands;
}

/**
 * A Procfile says what runs: `web` is a server, `release` runs once for each deploy, and any other
 * is a worker. What was `found` in the code still says how it is built.
 */
export function withProcfile(
  dir: string,
  files: SourceFile[],
  found: Finding | undefined,
): Finding | undefined {
  const commands = readProcfile(dir);
  const release = commands.get('release');
  commands.delete('release');
  if (commands.size === 0)
    return found && release ? { ...found, keys: { ...found.keys, release } } : found;

  const isProgram = found?.keys.format === 'port' || found?.keys.runtime === 'docker';
  const base = isProgram ? found : undefined;
  const runtime = base?.keys.runtime ?? runtimeOf(dir, files);
  const { port, ...shared } = {
    ...base?.keys,
    runtime,
    format: undefined,
    entrypoint: undefined,
    release,
  } as Keys;
  if (typeof shared.main === 'string' && shared.main.startsWith('./cmd/'))
    shared.main = './cmd/...';
  const processes = [...commands].map(([name, command]): [string, Keys] => {
    if (name !== 'web') return [name, { format: 'worker', entrypoint: entrypointOf(command) }];
    const entrypoint = entrypointOf(command, base?.beforeStart);
    return [
      name,
      { format: 'port', entrypoint, port: command.includes('PORT') ? undefined : port },
    ];
  });
  const names = [...commands.keys(), ...(release ? ['release'] : [])].join(', ');
  return {
    ...base,
    what: `${base ? `${base.what}, and ` : ''}a Procfile with ${names}`,
    keys: {
      ...shared,
      ...(processes.length > 1 ? { processes: Object.fromEntries(processes) } : processes[0]![1]),
    },
    beforeStart: undefined,
    isAtRoot: true,
  };
}

/** A shell reads a Procfile's command, and none reads an entrypoint unless it names one. */
export function entrypointOf(command: string, before?: string): string | string[] {
  const [first, ...others] = parseScript(command) ?? [];
  const isOne = first !== undefined && others.length === 0 && first.assignments.length === 0;
  const words = parseScript(command.replace(/\$PORT\b|\$\{PORT\}/g, '1'))?.[0]?.words ?? [];
  if (isOne && !before && words.every(({ text }) => text !== undefined)) return command;
  // With `exec`, SIGTERM reaches the program and not a shell that waits for it.
  const last = others.at(-1) ?? first;
  const tail = last?.words.map(({ source }) => source).join(' ');
  const canExec = tail && command.endsWith(tail) && !tail.startsWith('exec ');
  const line = canExec ? `${command.slice(0, -tail.length)}exec ${tail}` : command;
  return ['/bin/sh', '-c', before ? `${before} && ${line}` : line];
}

function runtimeOf(dir: string, files: SourceFile[]): string {
  const has = (...names: string[]): boolean => names.some((name) => existsSync(join(dir, name)));
  const hasCode = (ending: RegExp): boolean => files.some(({ path }) => ending.test(path));
  if (has('requirements.txt', 'pyproject.toml')) return pythonRuntime(dir);
  if (has('package.json') || hasCode(/\.[cm]?[jt]s$/)) return nodeRuntime(dir);
  if (hasCode(/\.py$/)) return pythonRuntime(dir);
  const other = files[0]?.path ?? ['Gemfile', 'pom.xml', 'composer.json'].find((one) => has(one));
  if (!other) return 'exec';
  throw new CliError(
    `hotfn has no runtime for the Procfile beside ${literal(other).source}. Add a Dockerfile.`,
  );
}
