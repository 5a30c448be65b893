import { type Command, InvalidArgumentError } from 'commander';
import { type Grants, type Identity, type Scope, SCOPES } from '../../common';
import { Api, route } from '../api/client';
import { findApp } from '../api/lookup';
import { CliError } from '../errors';
import { type OutputOptions, print, printResult, printTable, say } from '../output';
import { durationArgument } from './durations';
import { outputOption } from './options';

interface Token {
  id: string;
  name?: string;
  scopes?: Scope[];
  created_at: string;
  expires_at?: string;
}

interface CreateOptions extends OutputOptions {
  name?: string;
  scope?: Scope[];
  expires?: number;
}

interface AllowOptions
  extends OutputOptions, Partial<Record<'image' | 'network' | 'domain', string[]>> {
  remove?: boolean;
}

function scopeList(text: string, earlier: Scope[] = []): Scope[] {
  const scopes = text.split(',').map((scope) => scope.trim()) as Scope[];
  if (scopes.every((scope) => SCOPES.includes(scope))) return [...earlier, ...scopes];
  throw new InvalidArgumentError(`It must be one or more of ${SCOPES.join(', ')}, with commas.`);
}

const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

async function tokensPath(api: Api, app: string): Promise<string> {
  return route`/v2/apps/${(await findApp(api, app)).id}/tokens`;
}

async function create(app: string, options: CreateOptions): Promise<void> {
  const api = new Api();
  const path = await tokensPath(api, app);
  const { name, scope: scopes, expires: expires_in } = options;
  const created = await api.post<Token & { token: string }>(path, { name, scopes, expires_in });
  if ((scopes ?? expires_in) && !created.scopes) {
    await api.delete(path + route`/${created.id}`);
    throw new CliError('the agent is too old for --scope and --expires; upgrade it first');
  }
  say(`Created token ${created.id}. It cannot be shown again.`);
  printResult(options, created, created.token);
}

async function allow(app: string, options: AllowOptions): Promise<void> {
  const api = new Api();
  const path = route`/v2/apps/${(await findApp(api, app)).id}/grants`;
  let grants = await api.get<Grants>(path);
  const { image, network, domain, remove } = options;
  const edit = (stored: string[], given: string[] = []): string[] => {
    const missing = remove && given.find((value) => !stored.includes(value));
    if (missing) throw new CliError(`${missing} has not been given to ${app}`);
    return [...new Set([...stored, ...given])].filter((one) => !remove || !given.includes(one));
  };
  if (image ?? network ?? domain) {
    grants = await api.put<Grants>(path, {
      images: edit(grants.images, image),
      networks: edit(grants.networks, network),
      domains: edit(grants.domains, domain),
    });
  }
  const lines = Object.entries({ ...grants }).map(
    ([what, all]) => `${what}: ${all.join(', ') || '-'}`,
  );
  printResult(options, grants, lines.join('\n'));
}

async function whoami(options: OutputOptions): Promise<void> {
  const identity = await new Api().get<Identity>('/v2/whoami');
  const { admin, name, app_name, scopes, expires_at } = identity;
  const until = expires_at ? `, until ${expires_at}` : '';
  const token = `${name}, a token of the app ${app_name} that may ${scopes.join(', ')}${until}`;
  printResult(options, identity, admin ? 'admin, who may do everything' : token);
}

export function register(program: Command): void {
  const token = program
    .command('token')
    .alias('tokens')
    .description("Create, list and revoke an app's tokens");

  token
    .command('create')
    .description('Create a token and print it, once')
    .argument('<app>')
    .option('--name <name>', 'a label, such as who holds it; the history shows it')
    .option(
      '--scope <scopes>',
      `what it may do: ${SCOPES.join(', ')} (default: call,emit)`,
      scopeList,
    )
    .option(
      '--expires <time>',
      'how long it lasts, such as 90d (default: for ever)',
      durationArgument,
    )
    .addOption(outputOption())
    .action(create);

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
        SCOPES: ({ scopes = ['call', 'emit'] }) => scopes.join(','),
        EXPIRES: ({ expires_at }) => expires_at,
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

  token
    .command('allow')
    .description(
      "Let an app's deploy tokens use further images, networks or domains; or list those",
    )
    .argument('<app>')
    .option('--image <repository>', 'such as ghcr.io/you/web or ghcr.io/you/shop-*', collect)
    .option('--network <name>', 'a Docker network', collect)
    .option('--domain <name>', 'a domain, with the names below it', collect)
    .option('--remove', 'take these away instead')
    .addOption(outputOption())
    .action(allow);

  program
    .command('whoami')
    .description('Show whose your token is, and what it may do')
    .addOption(outputOption())
    .action(whoami);
}
