import { join } from 'node:path';
import type { Config } from '../api/types';
import type { AppFile } from '../project/app-file';
import { parseEnvFile } from '../project/env-file';
import { fileError, type FuncFile } from '../project/func-file';
import { readIfPresent } from '../project/text-file';

/** The `.env` files of these folders, of which a later one outranks an earlier. */
export function readEnvFiles(folders: string[]): Config {
  const variables = folders
    .map((folder) => join(folder, '.env'))
    .flatMap((path) => [...parseEnvFile(readIfPresent(path), path)]);
  return Object.fromEntries(variables.map(([name, { value }]) => [name, value]));
}

/**
 * Gives a function what an agent would have been given by hand. `local` outranks the files' config,
 * and what the function needs and has from neither comes from the shell.
 */
export function withVariables(
  fn: FuncFile,
  app: AppFile | undefined,
  local: Config,
): { fn: FuncFile; secrets: Config } {
  const config = { ...fn.config, ...local };
  const missing = (name: string): string =>
    `${name} is not set. Put it in .env, or in the environment.`;
  const secrets: Config = {};
  for (const name of fn.secrets ?? []) {
    const value = local[name] || process.env[name];
    if (!value) throw fileError(fn, ['secrets'], missing(name));
    secrets[name] = value;
    delete config[name];
  }
  for (const [index, { name, required }] of (fn.expects?.config ?? []).entries()) {
    if (Object.hasOwn({ ...app?.config, ...config, ...secrets }, name)) continue;
    const value = process.env[name];
    if (value) config[name] = value;
    else if (required) throw fileError(fn, ['expects', 'config', index], missing(name));
  }
  return { fn: { ...fn, config }, secrets };
}
