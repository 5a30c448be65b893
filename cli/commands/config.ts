import type { Command } from 'commander';
import type { ImportOptions } from '../project/import-env';
import { Api, route } from '../api/client';
import { findApp, findFn } from '../api/lookup';
import type { Config } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, print, printExactly, printJson, printTable } from '../output';
import { outputOption } from './options';
import { addObject, type Verbs } from './verbs';

/** An app or a function, whose config is handled alike. */
interface Owner {
  name: string;
  config: Config;
  /** An empty value removes the key. */
  set(key: string, value: string): Promise<unknown>;
}

type Action = (owner: Owner, rest: string[], options: OutputOptions) => Promise<void> | void;

async function findOwner(app: string, fn?: string): Promise<Owner> {
  const api = new Api();
  const {
    id,
    name,
    config = {},
  } = await (fn === undefined ? findApp(api, app) : findFn(api, app, fn));
  const path = fn === undefined ? route`/v2/apps/${id}` : route`/v2/fns/${id}`;
  return { name, config, set: (key, value) => api.put(path, { config: { [key]: value } }) };
}

function forBoth(parent: Command, summary: string, rest: string, action: Action): Command[] {
  const app: Command = addObject(parent, 'app')
    .arguments(`<app> ${rest}`.trim())
    .description(`${summary} of an app`)
    .action(async () => action(await findOwner(app.args[0]!), app.args.slice(1), app.opts()));
  const fn: Command = addObject(parent, 'function')
    .arguments(`<app> <function> ${rest}`.trim())
    .description(`${summary} of a function`)
    .action(async () =>
      action(await findOwner(fn.args[0]!, fn.args[1]), fn.args.slice(2), fn.opts()),
    );
  return [app, fn];
}

function valueOf({ name, config }: Owner, key: string): string {
  if (!Object.hasOwn(config, key)) throw new CliError(`${name} has no config key "${key}"`);
  return config[key]!;
}

export function register(verbs: Verbs): void {
  const under = (verb: Command, description: string) =>
    verb.command('config').aliases(['cf', 'configs', 'configuration']).description(description);

  forBoth(verbs.config, 'Set a config key', '<key> <value>', async (owner, [key, value]) => {
    await owner.set(key!, value!);
    print(`${value === '' ? 'Removed' : 'Set'} ${key} of ${owner.name}`);
  });

  verbs.config
    .command('import')
    .description("Set an app's config from a .env file")
    .argument('<app>')
    .argument('<file>', 'the file, or - for stdin')
    .option('--function <name>', "set this function's config, and not the app's")
    .action(async (app: string, file: string, options: ImportOptions) =>
      (await import('../project/import-env.js')).importConfig(app, file, options),
    );

  const get: Action = (owner, [key], options) => {
    const value = valueOf(owner, key!);
    if (options.output === 'json') printJson(value);
    else printExactly(value);
  };
  const list: Action = ({ config }, _, options) => {
    if (options.output === 'json') return printJson(config);
    const entries = Object.entries(config).sort(([a], [b]) => (a < b ? -1 : 1));
    printTable(options, entries, { KEY: ([key]) => key, VALUE: ([, value]) => value });
  };
  const readers = [
    ...forBoth(under(verbs.get, 'Print a config value'), 'Print a config value', '<key>', get),
    ...forBoth(under(verbs.list, 'List config'), 'List the config', '', list),
  ];
  for (const reader of readers) reader.addOption(outputOption());

  for (const verb of [verbs.unset, verbs.delete]) {
    const summary = 'Remove a config key';
    forBoth(under(verb, summary), summary, '<key>', async (owner, [key]) => {
      valueOf(owner, key!);
      await owner.set(key!, '');
      print(`Removed ${key} of ${owner.name}`);
    });
  }
}
