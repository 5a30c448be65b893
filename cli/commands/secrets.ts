import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import { CliError } from '../errors';
import { readInput, readStdin } from '../input';
import { type OutputOptions, print, printTable, say, warn } from '../output';
import { outputOption } from './options';

async function readValue(argument?: string, file?: string): Promise<string> {
  if (argument !== undefined) {
    if (file !== undefined) throw new CliError('give the value or --file, not both');
    // Nobody can read the secret back to notice the mistake.
    if (/^--[a-z]/.test(argument)) warn('the value looks like a flag, but is taken as the secret');
    return argument;
  }
  if (file === undefined && process.stdin.isTTY) say('Type the value, then Enter and Ctrl-D.');
  const bytes = await (file === undefined ? readStdin() : readInput(file));
  if (!isUtf8(bytes) || bytes.includes(0)) {
    throw new CliError('a secret must be UTF-8 text; encode binary data, with base64 for example');
  }
  // `echo` and the Enter key add a newline that is no part of a password. A file is taken whole.
  return file === undefined ? bytes.toString().replace(/\r?\n$/, '') : bytes.toString();
}

export function register(program: Command): void {
  const secret = program
    .command('secret')
    .alias('secrets')
    .description("Set, import, list and delete an app's secrets");

  secret
    .command('set')
    .description('Set a secret; its value can never be read back')
    .arguments('<app> <name>')
    .argument('[value]', 'read from stdin when absent, which keeps it out of shell history')
    .option('--file <path>', 'read the value from a file')
    .action(
      async (app: string, name: string, given: string | undefined, { file }: { file?: string }) => {
        const api = new Api();
        const { id } = await findApp(api, app);
        const value = await readValue(given, file);
        if (value === '') throw new CliError(`the value of ${name} is empty`);
        await api.put(route`/v2/apps/${id}/secrets/${name}`, { value });
        print(`Set secret ${name} of ${app}`);
      },
    );

  secret
    .command('import')
    .description('Set a secret for each variable of a .env file')
    .argument('<app>')
    .argument('<file>', 'the file, or - for stdin')
    .action(async (app: string, file: string) =>
      (await import('../project/import-env.js')).importSecrets(app, file),
    );

  secret
    .command('list')
    .alias('ls')
    .description("List the names of an app's secrets")
    .argument('<app>')
    .addOption(outputOption())
    .action(async (app: string, options: OutputOptions) => {
      const api = new Api();
      const { id } = await findApp(api, app);
      const { items } = await api.list<Record<string, string>>(route`/v2/apps/${id}/secrets`);
      printTable(options, items, { NAME: (row) => row.name, UPDATED: (row) => row.updated_at });
    });

  secret
    .command('delete')
    .aliases(['rm', 'unset'])
    .description('Delete a secret')
    .arguments('<app> <name>')
    .action(async (app: string, name: string) => {
      const api = new Api();
      const { id } = await findApp(api, app);
      await api.delete(route`/v2/apps/${id}/secrets/${name}`);
      print(`Deleted secret ${name} of ${app}`);
    });
}
