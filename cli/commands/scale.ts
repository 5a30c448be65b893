import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findFn } from '../api/lookup';
import type { Fn } from '../api/types';
import { type OutputOptions, printResult } from '../output';
import { outputOption, wholeNumber } from './options';

export function register(program: Command): void {
  program
    .command('scale')
    .description('Set how many instances of a worker run; 0 stops it')
    .arguments('<app> <function>')
    .argument('<instances>', 'in the whole cluster', wholeNumber)
    .addOption(outputOption())
    .action(async (app: string, name: string, instances: number, options: OutputOptions) => {
      const api = new Api();
      const { id } = await findFn(api, app, name);
      const fn = await api.put<Fn>(route`/v2/fns/${id}`, { instances });
      const count = `${instances} instance${instances === 1 ? '' : 's'}`;
      printResult(
        options,
        fn,
        `${name} is set to ${count}. \`hotfn status ${app}\` shows those that run.`,
      );
    });
}
