import type { z } from 'zod';
import { LIMITS, messageOf } from '../../common';
import { appFields, secretName, variableValue } from '../../common/schemas';
import { Api, route } from '../api/client';
import { findApp, findFn } from '../api/lookup';
import { findSecrets } from '../api/secrets';
import type { Config } from '../api/types';
import { CliError } from '../errors';
import { readInput } from '../input';
import { print, warn } from '../output';
import { parseEnvFile } from './env-file';
import { decodeText } from './text-file';

export interface ImportOptions {
  function?: string;
}

type Check = (name: string, value: string) => z.ZodError | undefined;

export async function importConfig(
  app: string,
  file: string,
  options: ImportOptions,
): Promise<void> {
  const config = await readVariables(
    file,
    (name, value) => appFields.safeParse({ config: { [name]: value } }).error,
  );
  const api = new Api();
  const { function: fn } = options;
  const { id, name } = await (fn === undefined ? findApp(api, app) : findFn(api, app, fn));
  await api.put(fn === undefined ? route`/v2/apps/${id}` : route`/v2/fns/${id}`, { config });
  for (const key of Object.keys(config)) print(`Set ${key} of ${name}`);
}

export async function importSecrets(
  app: string,
  file: string,
  forPreviews?: boolean,
): Promise<void> {
  const secrets = await readVariables(
    file,
    (name, value) => secretName.safeParse(name).error ?? variableValue.safeParse(value).error,
  );
  const stored = await findSecrets(new Api(), app, forPreviews);
  // Each is set by a request of its own, so what the agent would refuse is found out first.
  const items = await stored.list();
  const total = new Set([...items.map(({ name }) => name), ...Object.keys(secrets)]).size;
  if (total > LIMITS.secretsPerApp) {
    const limit = `an app may have ${LIMITS.secretsPerApp}`;
    throw new CliError(`${app} would have ${total} secrets, and ${limit}. Nothing was set.`);
  }
  for (const [name, value] of Object.entries(secrets)) {
    await stored.set(name, value);
    print(`Set secret ${name} of ${stored.owner}`);
  }
}

/** An empty value is passed over: to the agent it would mean that the key is to be removed. */
async function readVariables(file: string, check: Check): Promise<Config> {
  const path = file === '-' ? 'stdin' : file;
  const bytes = await readInput(file);
  const entries: [string, string][] = [];
  try {
    for (const [name, { value, line }] of parseEnvFile(decodeText(bytes, path).text, path)) {
      const problem = check(name, value)?.issues[0]?.message;
      if (problem) throw new CliError(`${path}:${line}: ${name} ${problem}`);
      if (value === '') warn(`${path}:${line}: ${name} is empty, and is left as it was`);
      else entries.push([name, value]);
      if (/\$\{\w+/.test(value)) warn(`${path}:${line}: the \${…} in ${name} is not expanded`);
    }
  } catch (cause) {
    throw new CliError(`${messageOf(cause)}\nNothing was set.`, { cause });
  }
  if (entries.length === 0) warn(`${path} has no value to set`);
  return Object.fromEntries(entries);
}
