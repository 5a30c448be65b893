import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import type { App, Config } from '../api/types';
import { type OutputOptions, print, printResult, printTable } from '../output';
import {
  annotationOption,
  configOption,
  listPage,
  outputOption,
  type PageOptions,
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

interface AppOptions extends OutputOptions {
  config?: Config;
  annotation?: object;
  syslogUrl?: string;
}

function withSettings(command: Command): Command {
  return command
    .argument('<app>')
    .addOption(configOption())
    .addOption(annotationOption())
    .option('--syslog-url <url>', "where to send its functions' logs")
    .addOption(outputOption());
}

function settingsOf({ config, annotation, syslogUrl }: AppOptions): object {
  return { config, annotations: annotation, syslog_url: syslogUrl };
}

export function register(verbs: Verbs): void {
  withSettings(addObject(verbs.create, 'app'))
    .description('Create an app')
    .action(async (name: string, options: AppOptions) => {
      const app = await new Api().post<App>('/v2/apps', { name, ...settingsOf(options) });
      printResult(options, app, `Created app ${app.name}`);
    });

  withPaging(addObject(verbs.list, 'app'))
    .description('List apps')
    .action(async (options: PageOptions) => {
      const apps = await listPage<App>(new Api(), '/v2/apps', {}, options);
      printTable(options, apps, { NAME: (app) => app.name, ID: (app) => app.id });
    });

  withInspection(addObject(verbs.inspect, 'app').argument('<app>'))
    .description('Show an app')
    .action(async (name: string, property?: string) => {
      printInspection(await findApp(new Api(), name), property);
    });

  withSettings(addObject(verbs.update, 'app'))
    .description('Change an app')
    .action(async (name: string, options: AppOptions) => {
      const api = new Api();
      const { id } = await findApp(api, name);
      const app = await api.put<App>(route`/v2/apps/${id}`, settingsOf(options));
      printResult(options, app, `Updated app ${name}`);
    });

  withDeletion(addObject(verbs.delete, 'app').argument('<app>'))
    .description('Delete an app, with its functions and triggers')
    .option('--volumes', 'delete its volumes and their data too')
    .action(async (name: string, options: DeleteOptions & { volumes?: boolean }) => {
      const api = new Api();
      const { id } = await findApp(api, name);
      await confirmDeletion(options, `app ${name} with its functions and triggers`);
      await api.delete(route`/v2/apps/${id}` + (options.volumes ? '?volumes=true' : ''));
      print(`Deleted app ${name}`);
    });
}
