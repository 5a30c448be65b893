import { formatSize, type VolumeStatus } from '../../common';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import { CliError } from '../errors';
import { confirm } from '../input';
import { type OutputOptions, print, printTable } from '../output';
import { outputOption } from './options';
import type { Verbs } from './verbs';

function describeSize({ missing, size_bytes }: VolumeStatus): string {
  if (missing) return 'missing';
  return size_bytes === undefined ? '-' : formatSize(size_bytes);
}

export function register(verbs: Verbs): void {
  verbs.list
    .command('volumes')
    .alias('volume')
    .description("List an app's volumes, with their sizes")
    .argument('<app>')
    .addOption(outputOption())
    .action(async (name: string, options: OutputOptions) => {
      const api = new Api();
      const { id } = await findApp(api, name);
      const { items } = await api.get<{ items: VolumeStatus[] }>(route`/v2/apps/${id}/volumes`);
      printTable(options, items, {
        NAME: (volume) => volume.name,
        SIZE: describeSize,
        FUNCTIONS: ({ functions }) => functions.join(', ') || '-',
        CREATED: ({ created_at }) => created_at,
      });
    });

  verbs.delete
    .command('volume')
    .description('Delete a volume that no function mounts, and its data')
    .arguments('<app> <name>')
    .action(async (app: string, name: string) => {
      const api = new Api();
      await api.delete(route`/v2/apps/${(await findApp(api, app)).id}/volumes/${name}`);
      print(`Deleted volume ${name} of ${app}`);
    });

  verbs.delete
    .command('home')
    .description('In a cluster, give up on the agent that has an app’s volumes and network')
    .argument('<app>')
    .option('-f, --force', 'never ask')
    .action(async (app: string, { force }: { force?: boolean }) => {
      const api = new Api();
      const { id } = await findApp(api, app);
      if (!force && !(await confirm(`Let ${app} start on another agent, with empty volumes?`)))
        throw new CliError('nothing was changed');
      await api.delete(route`/v2/apps/${id}/home`);
      print(`The next agent that runs ${app} becomes its home`);
    });
}
