import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { findFile } from '../project/locate';
import type { Keys } from './keys';
import { eventKeys } from './lambda/handlers';

/** How a folder's code is to be run, as far as its text shows. */
export interface Finding {
  /** Completes "Found …". */
  what: string;
  keys: Keys;
  warnings?: string[];
  /** Its pages link to paths such as /assets, so it cannot be served below a prefix. */
  isAtRoot?: boolean;
  /** A volume that it needs, with a sentence on why. */
  volume?: { path: string; advice: string };
  /** A shell command that each of its server's containers must run first. */
  beforeStart?: string;
}

export interface SourceFile {
  path: string;
  /** Without the lines that are comments. */
  text: string;
}

const CODE = /\.([cm]?[jt]s|[jt]sx|py|go|rb|java|kt|cs|rs|php)$/;
const NOT_RUN = /^\.|\.(d|test|spec|config)\.\w+$|^(test_.*|.*_test|conftest|setup)\.\w+$/;
const SOURCE_FOLDERS = ['src', 'app', 'api', 'lib', 'server', 'db'];
/** The likeliest to be where a program starts come first. */
const STEMS = ['func', 'index', 'main', 'app', 'server', 'handler', 'worker', 'lambda_function'];
const LARGEST_FILE = 1024 * 1024;

/** The code at the top of a folder and in its usual source folders, unless those are other functions. */
export function sourceFiles(dir: string): SourceFile[] {
  const isOwn = (folder: string): boolean =>
    statSync(join(dir, folder), { throwIfNoEntry: false })?.isDirectory() === true &&
    (folder === '.' || !findFile(join(dir, folder), 'func'));
  const isPackage = (name: string): boolean =>
    !/^tests?$/.test(name) && existsSync(join(dir, name, '__init__.py'));
  if (!isOwn('.')) return [];
  const inSrc = isOwn('src') ? readdirSync(join(dir, 'src')).map((name) => join('src', name)) : [];
  const packages = [...readdirSync(dir), ...inSrc].filter(isPackage);
  const folders = new Set(['.', ...SOURCE_FOLDERS, ...packages]);
  return [...folders]
    .filter(isOwn)
    .flatMap((folder) =>
      readdirSync(join(dir, folder))
        .sort()
        .map((name) => ({ folder, name })),
    )
    .filter(({ name }) => CODE.test(name) && !NOT_RUN.test(name))
    .sort((a, b) => rankOf(a.name) - rankOf(b.name))
    .flatMap(({ folder, name }) => readSourceFile(dir, join(folder, name)) ?? []);
}

export function readSourceFile(dir: string, path: string): SourceFile | undefined {
  const stats = statSync(join(dir, path), { throwIfNoEntry: false });
  if (!stats?.isFile()) return undefined;
  const text = stats.size > LARGEST_FILE ? '' : readFileSync(join(dir, path), 'utf8');
  return { path, text: text.replace(/^\uFEFF/, '').replace(/^[ \t]*(\/\/|#|\/?\*).*/gm, '') };
}

export const stemOf = (path: string): string => path.replace(/\.\w+$/, '');

function rankOf(name: string): number {
  const rank = STEMS.indexOf(stemOf(name));
  return rank < 0 ? STEMS.length : rank;
}

export function handlerFinding({ path, text }: SourceFile, name: string, runtime: string): Finding {
  const { keys, what } = eventKeys(text);
  return {
    what: `the handler ${name} in ${path}${what}`,
    keys: { runtime, handler: `${stemOf(path)}.${name}`, ...keys },
  };
}
