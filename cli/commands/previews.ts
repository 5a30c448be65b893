import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import type { App } from '../api/types';
import { type OutputOptions, print, printTable } from '../output';
import { outputOption } from './options';
import type { Verbs } from './verbs';

export function register(verbs: Verbs): void {
  verbs.list
    .command('previews')
    .alias('preview')
    .description("List an app's previews")
    .argument('<app>')
    .addOption(outputOption())
    .action(async (app: string, options: OutputOptions) => {
      const api = new Api();
      const path = route`/v2/apps/${(await findApp(api, app)).id}/previews`;
      const { items } = await api.list<App & { urls: string[] }>(path);
      printTable(options, items, {
        BRANCH: ({ preview }) => preview?.branch,
        APP: ({ name }) => name,
        EXPIRES: ({ preview }) => preview?.expires_at,
        URL: ({ urls }) => urls[0],
      });
    });

  verbs.delete
    .command('preview')
    .description('Delete the preview of a branch, with its volumes and images')
    .arguments('<app> <branch>')
    .action(async (app: string, branch: string) => {
      const api = new Api();
      await api.delete(route`/v2/apps/${(await findApp(api, app)).id}/previews/${branch}`);
      print(`Deleted the preview of ${branch}`);
    });
}
