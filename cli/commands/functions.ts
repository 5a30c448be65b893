import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findApp, findFn } from '../api/lookup';
import type { Config, Fn } from '../api/types';
import { CliError } from '../errors';
import { type OutputOptions, print, printResult, printTable } from '../output';
import {
  annotationOption,
  configOption,
  listPage,
  outputOption,
  type PageOptions,
  wholeNumber,
  withPaging,
} from './options';
import {
  addObject,
  confirmDeletion,
  type DeleteOptions,
  printInspection,
  type Verbs,
  withDeletion,
  withInspection,
} from './verbs';

export interface FnSettings {
  memory?: number;
  timeout?: number;
  idleTimeout?: number;
  config?: Config;
  annotation?: object;
}

interface FnOptions extends FnSettings, OutputOptions {
  image?: string;
  format?: string;
  cpus?: string;
  initTimeout?: number;
  minInstances?: number;
  maxInstances?: number;
  retries?: number;
  private?: boolean;
}

/** The settings that `init` takes too. */
export function withFnSettings(command: Command): Command {
  return command
    .option('-m, --memory <MB>', 'the memory limit', wholeNumber)
    .option('--timeout <seconds>', 'how long a call may take', wholeNumber)
    .option('--idle-timeout <seconds>', 'how long an unused container lives', wholeNumber)
    .addOption(configOption())
    .addOption(annotationOption());
}

export function fnSettingsOf(options: FnSettings): object {
  const { memory, timeout, idleTimeout, config, annotation } = options;
  return { memory, timeout, idle_timeout: idleTimeout, config, annotations: annotation };
}

function withAllSettings(command: Command): Command {
  return withFnSettings(command)
    .option('--image <image>', 'the image to run')
    .option('--format <format>', 'http-stream, default, json, http, port, lambda, worker or job')
    .option('--cpus <cpus>', 'the CPU limit, such as 100m or 0.1')
    .option('--init-timeout <seconds>', 'how long it may take to start', wholeNumber)
    .option('--min-instances <count>', 'containers kept warm', wholeNumber)
    .option('--max-instances <count>', 'the most containers at once', wholeNumber)
    .option('--retries <count>', 'further attempts at a failed asynchronous call', wholeNumber)
    .option('--private', 'calls need a token')
    .option('--no-private', 'calls need no token')
    .addOption(outputOption());
}

function bodyOf(options: FnOptions): object {
  return {
    ...fnSettingsOf(options),
    image: options.image,
    format: options.format,
    cpus: options.cpus,
    init_timeout: options.initTimeout,
    min_instances: options.minInstances,
    max_instances: options.maxInstances,
    retries: options.retries,
    private: options.private,
  };
}

export function register(verbs: Verbs): void {
  const one = (verb: Command) => addObject(verb, 'function').arguments('<app> <function>');

  withAllSettings(one(verbs.create).argument('[image]'))
    .description('Create a function from an image')
    .action(
      async (appName: string, name: string, given: string | undefined, options: FnOptions) => {
        const image = given ?? options.image;
        if (!image) throw new CliError('name the image: hotfn create function APP FUNCTION IMAGE');
        const api = new Api();
        const app = await findApp(api, appName);
        const fn = await api.post<Fn>('/v2/fns', {
          ...bodyOf(options),
          app_id: app.id,
          name,
          image,
        });
        printResult(options, fn, `Created function ${name} with ${image}`);
      },
    );

  withPaging(addObject(verbs.list, 'function').argument('<app>'))
    .description("List an app's functions")
    .action(async (appName: string, options: PageOptions) => {
      const api = new Api();
      const app = await findApp(api, appName);
      printTable(options, await listPage<Fn>(api, '/v2/fns', { app_id: app.id }, options), {
        NAME: (fn) => fn.name,
        IMAGE: (fn) => fn.image,
        ID: (fn) => fn.id,
        REVISION: (fn) => fn.revision,
      });
    });

  withInspection(one(verbs.inspect))
    .description('Show a function')
    .option('--endpoint', 'print only the URL that invokes it')
    .action(
      async (
        app: string,
        name: string,
        property: string | undefined,
        options: { endpoint?: boolean },
      ) => {
        printInspection(await findFn(new Api(), app, name), property, options.endpoint);
      },
    );

  withAllSettings(one(verbs.update))
    .description('Change a function')
    .action(async (app: string, name: string, options: FnOptions) => {
      const api = new Api();
      const { id } = await findFn(api, app, name);
      const fn = await api.put<Fn>(route`/v2/fns/${id}`, bodyOf(options));
      printResult(options, fn, `Updated function ${name}`);
    });

  withDeletion(one(verbs.delete))
    .description('Delete a function, with its triggers')
    .action(async (app: string, name: string, options: DeleteOptions) => {
      const api = new Api();
      const { id } = await findFn(api, app, name);
      await confirmDeletion(options, `function ${name} with its triggers`);
      await api.delete(route`/v2/fns/${id}`);
      print(`Deleted function ${name}`);
    });
}
