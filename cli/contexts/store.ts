import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { messageOf } from '../../common';
import { CliError } from '../errors';

// Contexts are kept as `fn` keeps its own: config.yaml names the current one, and each is a file in
// contexts/. Those of `fn` are read where we have none of that name, and are never written.

export const CONTEXT_KEYS = ['api-url', 'registry', 'token'] as const;

type Values = Partial<Record<string, string>>;

export interface Context {
  name: string;
  path: string;
  isOurs: boolean;
  values: Values;
}

const NAME = /^\w[\w.-]{0,63}$/;
const CURRENT = 'current-context';

const ourFolder = (): string =>
  join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'hotfn');
const folders = (): string[] => [ourFolder(), join(homedir(), '.fn')];
const fileIn = (folder: string, name: string): string => join(folder, 'contexts', `${name}.yaml`);

/** Every command comes here, and only those who have contexts should wait for the parser to load. */
const yaml = (): typeof import('yaml') =>
  createRequire(__filename)('yaml') as typeof import('yaml');

export function findContext(name: string): Context | undefined {
  if (!NAME.test(name)) return undefined;
  const folder = folders().find((one) => existsSync(fileIn(one, name)));
  if (!folder) return undefined;
  const path = fileIn(folder, name);
  const values = read(path);
  // Another provider, such as Oracle's cloud, is no agent and must not be sent our token.
  if (values.provider && values.provider !== 'default') return undefined;
  return { name, path, isOurs: folder === ourFolder(), values };
}

export function requireContext(name: string): Context {
  const context = findContext(name);
  if (context) return context;
  throw new CliError(`context "${name}" not found. See \`hotfn list contexts\`.`);
}

export function listContexts(): Context[] {
  const files = folders()
    .map((folder) => join(folder, 'contexts'))
    .flatMap((folder) => (existsSync(folder) ? readdirSync(folder) : []));
  const names = new Set(files.map((file) => basename(file, '.yaml')));
  return [...names].sort().flatMap((name) => findContext(name) ?? []);
}

/** Our own choice must exist. That of `fn` counts only if we can use it. */
export function currentContextName(): string | undefined {
  const [ours = '', theirs = ''] = folders().map((folder) => join(folder, 'config.yaml'));
  if (existsSync(ours)) return read(ours)[CURRENT] || undefined;
  return existsSync(theirs) ? findContext(read(theirs)[CURRENT] ?? '')?.name : undefined;
}

export function setCurrentContext(name: string | undefined): void {
  write(join(ourFolder(), 'config.yaml'), { [CURRENT]: name ?? '' });
}

export function saveContext(name: string, values: Values): void {
  if (!NAME.test(name)) {
    throw new CliError(`"${name}" cannot name a context: use letters, digits, _, . and -`);
  }
  write(fileIn(ourFolder(), name), values);
}

export function deleteContext({ name, path, isOurs }: Context): void {
  if (!isOurs) throw new CliError(`${name} belongs to \`fn\`, in ${path}. Delete it with \`fn\`.`);
  if (currentContextName() === name) setCurrentContext(undefined);
  rmSync(path);
}

function read(path: string): Values {
  try {
    const options = { schema: 'failsafe', prettyErrors: false, logLevel: 'error' } as const;
    const parsed: unknown = yaml().parse(readFileSync(path, 'utf8'), options);
    const entries = Object.entries(Object(parsed) as object);
    return Object.fromEntries(entries.filter(([, value]) => typeof value === 'string'));
  } catch (error) {
    throw new CliError(`cannot read ${path}: ${messageOf(error)}`);
  }
}

/** A context may hold a token. */
function write(path: string, values: Values): void {
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, yaml().stringify(values), { mode: 0o600 });
  renameSync(draft, path);
}
