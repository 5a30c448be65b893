import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Command, isProgram, isWebApp } from '../../common';
import { fileError, type FuncFile } from '../project/func-file';
import { readManifest } from '../project/package-json';
import { suggest } from '../project/shapes';
import { GO_PROGRAMS, type GoBuild, programName } from './dependencies/go';
import { FN_LANGUAGES, type FnLanguage } from './image/fn-recipes';
import { literal } from './programs/shell';
import { releaseCommand, scriptCommand, scriptRunBy, withPort } from './programs/start-command';
import { hasOwnLoader, TypeScriptEntries, type TypeScriptEntry } from './typescript/entries';

export type OwnRuntime = 'node' | 'python' | 'exec' | 'static';

/** What a deploy request says in place of the image, or of func.yml. */
export interface Commands {
  entrypoint?: string[];
  cmd?: string[];
  release?: Command;
}

export interface OwnPlan {
  kind: 'own';
  runtime: OwnRuntime;
  /** As func.yml has it, such as the 22 of `node22`. It need not be one that we have. */
  version?: string;
  /** Absent when the runtime's host serves a handler or a service. */
  entrypoint?: string[];
  /** By the function's name, for those that have any. */
  commands?: Record<string, Commands>;
  typescript: TypeScriptEntry[];
  go?: GoBuild;
  /** A server, a worker, a job or a fetch handler, which is built and run as for production. */
  isApplication: boolean;
}

/** How a function's image comes about: from its Dockerfile, on our images, or on Fn's. */
export type Plan =
  { kind: 'dockerfile' } | OwnPlan | { kind: 'fn'; language: FnLanguage; version?: string };

const RUNTIMES = [...FN_LANGUAGES, 'exec', 'static', 'docker'];

const NOT_FOR_A_SITE = ['entrypoint', 'cmd', 'handler', 'build_image', 'run_image'] as const;

export function planBuild(fn: FuncFile): Plan {
  if (!fn.processes) return planFunction(fn);
  const plans = fn.processes.map(planFunction);
  if (!plans.every((plan) => plan.kind === 'own')) return plans.find(({ kind }) => kind !== 'own')!;
  // The image keeps its runtime's host for the processes that are handlers.
  const commands = fn.processes.map(({ name }, at): [string, Commands] => {
    const plan = plans[at]!;
    return [name, { ...plan.commands?.[name], entrypoint: plan.entrypoint?.map(fromFolder) }];
  });
  const entries = plans.flatMap(({ typescript }) => typescript);
  return {
    ...plans[0]!,
    entrypoint: undefined,
    commands: Object.fromEntries(commands),
    typescript: [...new Map(entries.map((entry) => [entry.output, entry])).values()],
    isApplication: plans.some(({ isApplication }) => isApplication),
  };
}

/** A word of a command as it also works with no container, where there is no /function. */
export const fromFolder = (word: string): string => word.replace(/^\/function\//, './');

/** The words of every command that the image runs, which may name files that it needs. */
export function wordsOf({ entrypoint = [], commands = {} }: OwnPlan): string[] {
  const others = Object.values(commands).flatMap((one) => [one.entrypoint, one.release].flat());
  return [...entrypoint, ...others.filter((word) => word !== undefined)];
}

/** For an image that we do not lay out, where a function may replace the image's command. */
export function commandsAsWritten(fn: FuncFile): Commands {
  const { entrypoint, cmd = [] } = fn;
  if (!fn.image && !fn.process) return {};
  const words = [...(entrypoint ?? []), ...cmd];
  const expanded = entrypoint && isProgram(fn) ? withPort(words) : words;
  return expanded === words ? { entrypoint, cmd: fn.cmd } : { entrypoint: expanded };
}

function planFunction(fn: FuncFile): Plan {
  if (fn.workflow)
    throw fileError(
      fn,
      ['runtime'],
      'a workflow has no image; `hotfn deploy` is all that it needs',
    );
  if (fn.image) {
    throw fileError(fn, ['image'], 'is built already; `hotfn deploy` is all that it needs');
  }
  const has = (file: string): boolean => existsSync(join(fn.dir, file));
  const refuse = (key: string, message: string): Error => fileError(fn, [key], message);
  // As with `fn`, a Dockerfile wins whatever the runtime says.
  if (has('Dockerfile')) return { kind: 'dockerfile' };

  const service = fn.integration === 'faaslang';
  const runtime = fn.runtime ?? (service ? 'node' : undefined);
  if (runtime === undefined)
    throw refuse('runtime', 'is required where there is no Dockerfile, or else an image');
  if (runtime === 'docker') throw refuse('runtime', 'is docker, but the folder has no Dockerfile');
  const [, language = runtime, version] = /^([a-z]+?)(?:js)?:?(\d[\d.]*)?$/.exec(runtime) ?? [];
  if (!RUNTIMES.includes(language) || language === 'docker') {
    throw refuse('runtime', `must be one of ${RUNTIMES.join(', ')}${suggest(language, RUNTIMES)}`);
  }

  const command = [...(fn.entrypoint ?? []), ...(fn.cmd ?? [])];
  if (language === 'static') {
    const misplaced = NOT_FOR_A_SITE.find((key) => fn[key] !== undefined);
    if (misplaced) throw refuse(misplaced, 'does not apply to a static site');
    if (fn.format !== 'port') throw refuse('format', 'a static site is a server; remove this key');
    return planOwn(fn, language, undefined, []);
  }
  const fetches = fn.integration === 'fetch';
  if (fetches && (language !== 'node' || command.length > 0)) {
    throw refuse(
      'integration',
      'fetch needs runtime node, and a handler in place of an entrypoint',
    );
  }
  const onFnImages = Boolean(fn.build_image ?? fn.run_image) || command[0] === '/python/bin/fdk';
  if ((fn.handler || service) && command.length === 0) {
    if (!onFnImages && (language === 'node' || (language === 'python' && !service))) {
      return planOwn(fn, language, version, []);
    }
    const needs = `needs runtime ${service ? 'node' : 'node or python'}`;
    throw refuse(service ? 'integration' : 'handler', `${needs}, with no build_image or run_image`);
  }

  // A server with no `main` has always been built on Fn's images.
  const isNewKind =
    fn.main !== undefined || fn.process || fn.format === 'worker' || fn.format === 'job';
  if (language === 'go' && isNewKind && !onFnImages) return planGo(fn, version, command);
  if (language === 'exec' && onFnImages) {
    throw refuse('runtime', 'exec takes no build_image or run_image; write a Dockerfile');
  }
  if (onFnImages || (language !== 'node' && language !== 'python' && language !== 'exec')) {
    return { kind: 'fn', language: language as FnLanguage, version };
  }
  if (command.length > 0) return planOwn(fn, language, version, command);
  if (language === 'node') return planOwn(fn, language, version, defaultCommand(fn));
  if (isProgram(fn)) {
    const what = fn.format === 'port' ? 'server' : fn.format;
    throw refuse('entrypoint', `is required: the command that starts the ${what}`);
  }
  throw refuse('entrypoint', `is required${language === 'exec' ? '' : ', or else a handler'}`);
}

function planGo(fn: FuncFile, version: string | undefined, command: string[]): OwnPlan {
  const { dir, main = '.', entrypoint } = fn;
  if (!existsSync(join(dir, 'go.mod'))) {
    throw fileError(fn, ['runtime'], 'go needs a go.mod, which `go mod init` writes');
  }
  if (!/^\.(\/[\w./-]*)?$/.test(main)) {
    throw fileError(fn, ['main'], 'must be a package of the module, such as . or ./cmd/api');
  }
  const name = programName(dir, main);
  if (!entrypoint && !name) {
    throw fileError(fn, ['entrypoint'], `is required, as ${main} may be several programs`);
  }
  const words = entrypoint ? command : [`./${GO_PROGRAMS}/${name}`, ...command];
  return { ...planOwn(fn, 'exec', undefined, words), go: { main, version } };
}

/** For a Node function that names neither a command nor a handler. */
function defaultCommand(fn: FuncFile): string[] {
  const usesStart = isProgram(fn);
  const hasStart = (): boolean => Boolean(readManifest(fn.dir)?.scripts?.start);
  if (usesStart && hasStart()) return ['npm', 'start'];
  const files = [...(usesStart ? ['server.js', 'server.ts'] : []), 'func.js', 'func.ts'];
  const file = files.find((name) => existsSync(join(fn.dir, name)));
  if (file) return file === 'server.js' ? ['npm', 'start'] : ['node', file];

  const hint =
    !usesStart && hasStart() ? '. To run the start script as a server, write `format: port`' : '';
  const otherwise = usesStart ? 'a start script in package.json' : 'a handler';
  throw fileError(fn, ['entrypoint'], `is required, or else ${otherwise}${hint}`);
}

/** With no command, the runtime's host serves the function. */
function planOwn(
  fn: FuncFile,
  runtime: OwnRuntime,
  version: string | undefined,
  command: string[],
): OwnPlan {
  const typescript = new TypeScriptEntries(fn.dir);
  let entrypoint: string[] | undefined;
  if (command.length === 0) {
    if (runtime === 'node' && fn.handler) typescript.addHandler(fn.handler);
  } else if (runtime === 'node') entrypoint = nodeCommand(fn, command, typescript);
  else entrypoint = command;
  if (entrypoint && isProgram(fn)) entrypoint = withPort(entrypoint);
  const release =
    runtime === 'node' && fn.release && releaseCommand(fn.dir, fn.release, typescript);
  return {
    kind: 'own',
    runtime,
    version,
    entrypoint,
    commands: release ? { [fn.name]: { release } } : undefined,
    typescript: typescript.found,
    isApplication: isWebApp(fn) || isProgram(fn),
  };
}

function nodeCommand(fn: FuncFile, command: string[], typescript: TypeScriptEntries): string[] {
  const words = command.map(literal);
  const script = scriptRunBy(words);
  // A server's other scripts have always been run by npm itself.
  const runsScript = fn.format === 'port' && !fn.process ? script === 'start' : isProgram(fn);
  if (script !== undefined && runsScript) return scriptCommand(fn.dir, words, typescript);
  // Such a command has always run as it is written.
  if (!isProgram(fn) && hasOwnLoader(command)) return command;
  return typescript.rewrite(words).map(({ text = '' }) => text);
}
