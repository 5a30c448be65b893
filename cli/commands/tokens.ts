import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import { CliError } from '../errors';
import { type OutputOptions, print, printResult, printTable, say } from '../output';
import { outputOption } from './options';

interface Token {
  id: string;
  name?: string;
  created_at: string;
}

async function tokensPath(api: Api, app: string): Promise<string> {
  return route`/v2/apps/${(await findApp(api, app)).id}/tokens`;
}

export function register(program: Command): void {
  const token = program
    .command('token')
    .alias('tokens')
    .description("Create, list and revoke tokens that call an app's private functions");

  token
    .command('create')
    .description('Create a token and print it, once')
    .argument('<app>')
    .option('--name <name>', 'a label, such as who holds it')
    .addOption(outputOption())
    .action(async (app: string, options: OutputOptions & { name?: string }) => {
      const api = new Api();
      const path = await tokensPath(api, app);
      const created = await api.post<Token & { token: string }>(path, { name: options.name });
      say(`Created token ${created.id}. It cannot be shown again.`);
      printResult(options, created, created.token);
    });

  token
    .command('list')
    .alias('ls')
    .description("List an app's tokens")
    .argument('<app>')
    .addOption(outputOption())
    .action(async (app: string, options: OutputOptions) => {
      const api = new Api();
      const { items } = await api.list<Token>(await tokensPath(api, app));
      printTable(options, items, {
        ID: ({ id }) => id,
        NAME: ({ name }) => name,
        CREATED: ({ created_at }) => created_at,
      });
    });

  token
    .command('revoke')
    .aliases(['delete', 'rm'])
    .description('Revoke a token')
    .argument('<app>')
    .argument('<token>', 'its id, or its name')
    .action(async (app: string, wanted: string) => {
      const api = new Api();
      const path = await tokensPath(api, app);
      const { items } = await api.list<Token>(path);
      const [found, ...others] = items.filter(({ id, name }) => id === wanted || name === wanted);
      if (!found) throw new CliError(`no such token. See \`hotfn token list ${app}\`.`);
      if (others.length > 0) throw new CliError(`several tokens are named "${wanted}"; give an id`);
      await api.delete(path + route`/${found.id}`);
      print(`Revoked token ${found.id}`);
    });
}
