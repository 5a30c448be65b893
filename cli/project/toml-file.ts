import { createRequire } from 'node:module';
import type * as Toml from 'smol-toml' with { 'resolution-mode': 'import' };
import { CliError } from '../errors';
import { readIfPresent } from './text-file';

/** Undefined for a file that is absent or empty. */
export function readTomlFile<Contents>(path: string): Contents | undefined {
  const text = readIfPresent(path).replace(/\r\n?/g, '\n');
  if (!text) return undefined;
  // The package has a CommonJS build, but types only for its ES module.
  const { parse, TomlError } = createRequire(__filename)('smol-toml') as typeof Toml;
  try {
    return parse(text) as Contents;
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    throw new CliError(`${path}:${error.line}: ${error.message.split('\n')[0]}`);
  }
}
