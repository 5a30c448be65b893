import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf } from '../../common';
import { CliError } from '../errors';
import { readTextFile } from './text-file';

export interface Manifest {
  name?: string;
  version?: string;
  type?: string;
  main?: string;
  bin?: string | Record<string, string>;
  os?: unknown;
  cpu?: unknown;
  libc?: unknown;
  packageManager?: string;
  devEngines?: { packageManager?: unknown };
  peerDependencies?: Record<string, string>;
  peerDependenciesMeta?: Record<string, { optional?: boolean }>;
  engines?: { node?: unknown };
  dependencies?: Record<string, string>;
  optionalDependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  scripts?: Record<string, string>;
  workspaces?: unknown;
}

/** A folder's package.json, if it has one. */
export function readManifest(dir: string): Manifest | undefined {
  const path = join(dir, 'package.json');
  if (!existsSync(path)) return undefined;
  try {
    return Object(JSON.parse(readTextFile(path).text)) as Manifest;
  } catch (error) {
    throw new CliError(`${path} is not valid JSON: ${messageOf(error)}`);
  }
}

/** The nearest folder at or above `folder` that has a package.json, or else `.`. Both are relative to `dir`. */
export function packageFolderOf(dir: string, folder: string): string {
  const isLast = folder === dirname(folder);
  return isLast || existsSync(join(dir, folder, 'package.json'))
    ? folder
    : packageFolderOf(dir, dirname(folder));
}
