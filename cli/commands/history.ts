import type { Command } from 'commander';
import { describeGit, type HistoryEntry } from '../../common';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import { printTable } from '../output';
import { listPage, type PageOptions, withPaging } from './options';

export function register(program: Command): void {
  withPaging(program.command('history'), 50)
    .description('List who changed what in an app, newest first')
    .argument('<app>')
    .argument('[function]', 'only the changes to this function')
    .action(async (app: string, name: string | undefined, options: PageOptions) => {
      const api = new Api();
      const path = route`/v2/apps/${(await findApp(api, app)).id}/history`;
      const entries = await listPage<HistoryEntry>(api, path, { function: name }, options);
      printTable(options, entries, {
        TIME: ({ time }) => time.replace(/\.\d+/, ''),
        BY: ({ author }) => author,
        FUNCTION: (entry) => entry.function,
        COMMIT: ({ git }) => describeGit(git),
        CHANGE: ({ text }) => text,
      });
    });
}
