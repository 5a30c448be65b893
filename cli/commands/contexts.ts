import { Argument, type Command, Option } from 'commander';
import { parseAgentAddress } from '../contexts/address';
import { chooseContext, chosenContextName } from '../contexts/connection';
import {
  type Context,
  CONTEXT_KEYS,
  deleteContext,
  findContext,
  listContexts,
  requireContext,
  saveContext,
  setCurrentContext,
} from '../contexts/store';
import { CliError } from '../errors';
import { readInput } from '../input';
import { type OutputOptions, print, printJson, printTable, warn } from '../output';
import { outputOption } from './options';
import { addObject, type Verbs } from './verbs';

interface CreateOptions {
  apiUrl?: string;
  registry?: string;
  tokenFile?: string;
}

/** These talk to no agent, or start their own. */
const WITHOUT_AGENT = ['start', 'proxy', 'dev', 'init', 'bump', 'completion', '__complete'];

export function register(program: Command, verbs: Verbs): void {
  addObject(verbs.create, 'context')
    .description('Name an agent, with its token and registry')
    .argument('<name>')
    .option(
      '--api-url <url>',
      'the agent, over http, https or ssh (default: http://127.0.0.1:8080)',
    )
    .option('--registry <registry>', 'where deploy pushes images')
    .option('--token-file <file>', "read the agent's token from a file, or with - from stdin")
    .addOption(new Option('--provider <name>').choices(['default']).hideHelp())
    .action(async (name: string, { apiUrl, registry, tokenFile }: CreateOptions) => {
      if (findContext(name)?.isOurs) throw new CliError(`the context ${name} exists already`);
      if (apiUrl !== undefined) parseAgentAddress(apiUrl, '--api-url');
      const token = tokenFile === undefined ? undefined : await readToken(tokenFile);
      saveContext(name, { 'api-url': apiUrl, registry, token });
      print(`Created context ${name}. To use it: hotfn use context ${name}`);
    });

  const use = program
    .command('use')
    .alias('u')
    .description('Choose the context for later commands');
  addObject(use, 'context')
    .description('Choose the context for later commands')
    .argument('<context>')
    .action((name: string) => {
      setCurrentContext(requireContext(name).name);
      print(`Now using context ${name}`);
      const variable = ['HOTFN_API_URL', 'FN_API_URL', 'HOTFN_CONTEXT', 'FN_CONTEXT'].find(
        (one) => process.env[one],
      );
      if (variable) warn(`${variable} is set in this shell, and outranks it`);
    });

  addObject(verbs.list, 'context')
    .description('List contexts')
    .addOption(outputOption())
    .action((options: OutputOptions) => {
      printTable(options, listContexts().map(present), {
        CURRENT: ({ current }) => (current ? '*' : ''),
        NAME: ({ name }) => name,
        'API URL': ({ api_url }) => api_url,
        REGISTRY: ({ registry }) => registry,
      });
    });

  addObject(verbs.inspect, 'context')
    .description('Show a context, by default the current one, without its token')
    .argument('[context]')
    .action((name?: string) => printJson(present(name ? requireContext(name) : current())));

  addObject(verbs.update, 'context')
    .description('Set a key of the current context')
    .addArgument(new Argument('<key>').choices(CONTEXT_KEYS))
    .argument('[value]', 'a token is read from stdin when this is absent')
    .option('--delete', 'remove the key')
    .action(async (key: string, given: string | undefined, options: { delete?: boolean }) => {
      const { name, values } = current();
      const fromStdin = key === 'token' && given === undefined && !options.delete;
      const value = fromStdin ? await readToken('-') : given;
      if ((value === undefined) !== Boolean(options.delete)) {
        throw new CliError('give a value or --delete');
      }
      if (key === 'api-url' && value !== undefined) parseAgentAddress(value, key);
      saveContext(name, { ...values, [key]: value });
      print(`${options.delete ? 'Removed' : 'Set'} ${key} of context ${name}`);
    });

  addObject(verbs.unset, 'context')
    .description('Use no context')
    .action(() => {
      setCurrentContext(undefined);
      print('Now using no context');
    });

  addObject(verbs.delete, 'context')
    .description('Delete a context')
    .argument('<context>')
    .action((name: string) => {
      deleteContext(requireContext(name));
      print(`Deleted context ${name}`);
    });
}

/** Lets `--context` stand before a command, as with `fn`, or after it. Call it once all are added. */
export function addContextFlag(command: Command): void {
  if (WITHOUT_AGENT.includes(command.name())) return;
  if (!command.parent || command.commands.length === 0) {
    const option = new Option(
      '--context <name>',
      'the context to use, in place of the current one',
    );
    command.addOption(option.hideHelp(Boolean(command.parent))).on('option:context', chooseContext);
  }
  command.commands.forEach(addContextFlag);
}

function current(): Context {
  const name = chosenContextName();
  if (name === undefined) throw new CliError('no context is in use. See `hotfn use context`.');
  return requireContext(name);
}

async function readToken(file: string): Promise<string> {
  const token = (await readInput(file)).toString().trim();
  if (!/^[!-~]+$/.test(token)) throw new CliError('a token must be ASCII without spaces');
  return token;
}

function present({ name, path, values }: Context) {
  const { 'api-url': api_url, registry, token } = values;
  const current = name === chosenContextName();
  return { name, current, api_url, registry, has_token: Boolean(token), file: path };
}
