import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { CliError } from '../errors';

/** In the order that `fn` tries them. */
const EXTENSIONS = ['yaml', 'yml', 'json'];

export function findFiles(dir: string, kind: 'func' | 'app'): string[] {
  return EXTENSIONS.map((extension) => join(dir, `${kind}.${extension}`)).filter(existsSync);
}

export function findFile(dir: string, kind: 'func' | 'app'): string | undefined {
  return findFiles(dir, kind)[0];
}

export function requireFolder(dir: string): void {
  if (!existsSync(dir)) throw new CliError(`there is no folder ${dir}`);
  if (!statSync(dir).isDirectory()) throw new CliError(`${dir} is a file; name its folder`);
}

/** Every folder under `root` that holds a function, leaving out dependencies and hidden folders. */
export function findFunctionFolders(root: string): string[] {
  const below = readdirSync(root, { withFileTypes: true })
    .filter((entry) => entry.isDirectory() && !/^(\.|node_modules$|vendor$)/.test(entry.name))
    .map((entry) => entry.name)
    .sort()
    .flatMap((name) => findFunctionFolders(join(root, name)));
  return findFile(root, 'func') ? [root, ...below] : below;
}
