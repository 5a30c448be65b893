import { isUtf8 } from 'node:buffer';
import { type Command, Option } from 'commander';
import { Api } from '../api/client';
import { findSecrets } from '../api/secrets';
import { CliError } from '../errors';
import { readInput, readStdin } from '../input';
import { type OutputOptions, print, printTable, say, warn } from '../output';
import { outputOption } from './options';

interface SecretOptions extends OutputOptions {
  file?: string;
  previews?: boolean;
}

function previewsOption(): Option {
  return new Option('--previews', "the secrets that the app's previews get, and not its own");
}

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
    .addOption(previewsOption())
    .action(
      async (app: string, name: string, given: string | undefined, options: SecretOptions) => {
        const secrets = await findSecrets(new Api(), app, options.previews);
        const value = await readValue(given, options.file);
        if (value === '') throw new CliError(`the value of ${name} is empty`);
        await secrets.set(name, value);
        print(`Set secret ${name} of ${secrets.owner}`);
      },
    );

  secret
    .command('import')
    .description('Set a secret for each variable of a .env file')
    .argument('<app>')
    .argument('<file>', 'the file, or - for stdin')
    .addOption(previewsOption())
    .action(async (app: string, file: string, { previews }: SecretOptions) =>
      (await import('../project/import-env.js')).importSecrets(app, file, previews),
    );

  secret
    .command('list')
    .alias('ls')
    .description("List the names of an app's secrets")
    .argument('<app>')
    .addOption(outputOption())
    .addOption(previewsOption())
    .action(async (app: string, options: SecretOptions) => {
      const items = await (await findSecrets(new Api(), app, options.previews)).list();
      printTable(options, items, { NAME: (row) => row.name, UPDATED: (row) => row.updated_at });
    });

  secret
    .command('delete')
    .aliases(['rm', 'unset'])
    .description('Delete a secret')
    .arguments('<app> <name>')
    .addOption(previewsOption())
    .action(async (app: string, name: string, { previews }: SecretOptions) => {
      const secrets = await findSecrets(new Api(), app, previews);
      await secrets.delete(name);
      print(`Deleted secret ${name} of ${secrets.owner}`);
    });
}
