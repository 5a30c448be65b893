import type { Command } from 'commander';
import { endpointOf, type Resource } from '../api/types';
import { CliError } from '../errors';
import { confirm } from '../input';
import { print, printJson } from '../output';
import { outputOption } from './options';

// `fn` puts the verb first, as in `list apps`. Each object's file adds itself to these verbs.

const VERBS = {
  create: ['c', 'Create an app, a function, a trigger or a context'],
  list: ['ls', 'List apps, functions, triggers, revisions, config or contexts'],
  inspect: ['i', 'Show an app, a function, a trigger or a context as JSON'],
  update: ['up', 'Change an app, a function, a trigger or a context'],
  delete: ['d', 'Delete an app, a function, a trigger, a context or a config key'],
  config: ['cf', 'Set a config key of an app or a function, or import a .env file'],
  get: ['g', 'Print a config value'],
  unset: ['un', 'Remove a config key, or stop using a context'],
} as const;

const SPELLINGS = {
  app: ['app', 'apps', 'a'],
  function: ['function', 'functions', 'func', 'funcs', 'fn', 'fns', 'f'],
  trigger: ['trigger', 'triggers', 'trig', 'trigs', 'tr', 't'],
  context: ['context', 'contexts', 'ctx'],
};

export type Verbs = Record<keyof typeof VERBS, Command>;

export function addVerbs(program: Command): Verbs {
  const commands = Object.entries(VERBS).map(([verb, [alias, description]]) => [
    verb,
    program.command(verb).alias(alias).description(description),
  ]);
  return Object.fromEntries(commands) as Verbs;
}

export function addObject(verb: Command, object: keyof typeof SPELLINGS): Command {
  const name = verb.name() === 'list' ? `${object}s` : object;
  return verb.command(name).aliases(SPELLINGS[object].filter((other) => other !== name));
}

export function withInspection(command: Command): Command {
  return command
    .argument('[property]', 'print only this, such as config.DB_URL')
    .addOption(outputOption().hideHelp());
}

export function printInspection(resource: Resource, property?: string, endpoint?: boolean): void {
  const value = endpoint ? endpointOf(resource) : property ? dig(resource, property) : resource;
  if (value === undefined) {
    throw new CliError(`${resource.name} has no ${endpoint ? 'endpoint' : property}`);
  }
  if (endpoint) print(value as string);
  else printJson(value);
}

/** Keys may hold dots themselves, as those of annotations do. */
function dig(value: unknown, path: string): unknown {
  if (typeof value !== 'object' || value === null) return undefined;
  for (const [key, inner] of Object.entries(value)) {
    if (path === key) return inner;
    const found = path.startsWith(`${key}.`) ? dig(inner, path.slice(key.length + 1)) : undefined;
    if (found !== undefined) return found;
  }
  return undefined;
}

export interface DeleteOptions {
  recursive?: boolean;
  force?: boolean;
}

export function withDeletion(command: Command): Command {
  return command
    .option('-r, --recursive', 'ask first, as what it holds is deleted with it')
    .option('-f, --force', 'never ask');
}

export async function confirmDeletion(options: DeleteOptions, what: string): Promise<void> {
  if (options.recursive && !options.force && !(await confirm(`Delete ${what}?`))) {
    throw new CliError('nothing was deleted');
  }
}
