import { lstatSync } from 'node:fs';
import { basename, join } from 'node:path';
import type { Files } from './files';
import { IgnoreFile } from './ignore-file';
import { References } from './references';
import { isClutter, type Unwanted, unwantedAs } from './unwanted';
import { walk } from './walk';

/** A folder's own files, as they go into an image that we lay out. */
export interface Code {
  files: Files;
  /** What stays out though .dockerignore does not say so: credentials first, and clutter by name. */
  leftOut: string[];
  /** Credentials that go in, each with where the function names it. */
  kept: Map<string, string>;
  /** Links that lead out of the folder, each with what was copied in its place. */
  followed: Map<string, string>;
}

interface CodeOptions {
  /** What starts the function, which may name a file that it needs. */
  command?: string[];
  /** Takes the folder's node_modules as code, and not as dependencies. */
  withPackages?: boolean;
}

const IN_PACKAGE = /(^|\/)(node_modules|site-packages|vendor)\//;

export function collectCode(dir: string, { command, withPackages }: CodeOptions = {}): Code {
  const ignoreFile = new IgnoreFile(dir);
  const followed = new Map<string, string>();
  const unwanted = new Map<string, Unwanted>();
  const needed = new Map<string, string>();

  // An exception such as `!**/a` may apply inside any ignored folder, but not inside a file.
  const isIgnored = (path: string, from: string): boolean =>
    ignoreFile.ignoresAll(path) ||
    (ignoreFile.ignores(path) && lstatSync(from, { throwIfNoEntry: false })?.isFile() === true);
  const skip = (path: string, from: string): boolean => {
    if (isIgnored(path, from) || (path === 'node_modules' && !withPackages)) return true;
    const isInNeeded = [...needed.keys()].some((one) => `${path}/`.startsWith(`${one}/`));
    if (isInNeeded || ignoreFile.keeps(path) || IN_PACKAGE.test(path)) return false;
    const kind =
      unwantedAs(from) ?? (from.endsWith(path) ? undefined : unwantedAs(join(dir, path)));
    if (kind) unwanted.set(path, kind);
    return kind !== undefined;
  };
  const follow = (path: string, target: string): boolean => Boolean(followed.set(path, target));
  const list = (): Files =>
    new Map([...walk(dir, { skip, follow })].filter(([path]) => !ignoreFile.ignores(path)));

  const files = list();
  const doubtful = [...unwanted].filter(([, kind]) => kind !== 'clutter');
  const references = doubtful.length > 0 ? new References(dir, files, command) : undefined;
  for (const [path] of doubtful) {
    const reader = references?.readerOf(path);
    if (reader) needed.set(path, reader);
  }
  const leftOutAs = (kind: Unwanted): string[] =>
    [...unwanted.keys()].filter((path) => unwanted.get(path) === kind && !needed.has(path));
  return {
    files: new Map([...(needed.size > 0 ? list() : files), ...emptyEnvFiles(ignoreFile, command)]),
    leftOut: [
      ...leftOutAs('credential'),
      ...leftOutAs('cache'),
      ...new Set(
        leftOutAs('clutter').map((path) => (isClutter(basename(path)) ? basename(path) : path)),
      ),
    ],
    kept: new Map([...needed].filter(([path]) => unwanted.get(path) === 'credential')),
    followed,
  };
}

/** Node does not start if the file of `--env-file` is missing, so an ignored one goes in empty. */
function emptyEnvFiles(ignoreFile: IgnoreFile, command: string[] = []): Files {
  const named = command
    .join(' ')
    .matchAll(/--env-file[= ](?:\.\/)?((?:\w[\w.-]*\/)*\.?\w[\w.-]*)(?=\s|$)/g);
  const paths = [...named].map(([, path = '']) => path).filter(ignoreFile.ignores);
  return new Map(paths.map((path) => [path, { text: '' }]));
}

/** What `docker build` would send of a folder, with the credentials and the outward links in it. */
export function collectContext(dir: string): { files: Files; secrets: string[]; links: string[] } {
  const ignoreFile = new IgnoreFile(dir);
  const secrets: string[] = [];
  const links: string[] = [];
  const files = walk(dir, {
    skip(path, from) {
      if (ignoreFile.ignoresAll(path) && path !== 'Dockerfile') return true;
      const kind = IN_PACKAGE.test(path) ? undefined : unwantedAs(from);
      if (kind === 'credential' && !ignoreFile.ignores(path)) secrets.push(path);
      return kind === 'clutter';
    },
    follow(path) {
      if (!IN_PACKAGE.test(path)) links.push(path);
      return false;
    },
  });
  return { files, secrets, links };
}
