import { existsSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { KB } from '../../../common';

// What does not belong in an image. A function that names a credential or a cache still gets it.

export type Unwanted = 'credential' | 'cache' | 'clutter';

const ENV_FILE = /^\.env(\.(?!(.*\.)?(example|sample|template|dist|defaults|schema)$).+)?$|.\.env$/;
const CREDENTIAL =
  /^(\.(envrc|dev\.vars|npmrc|yarnrc(\.yml)?|netrc|pypirc|pgpass|git-credentials|aws|azure|docker|gnupg|kube|ssh)|id_(rsa|dsa|ecdsa|ed25519)|.*\.tfstate(\.backup)?)$/;
const MAY_HOLD_KEY = /\.(pem|key|json)$/;
const PRIVATE_KEY = /^-----BEGIN [A-Z ]*PRIVATE KEY|"private_key": *"-----BEGIN/m;
const LARGEST_KEY_FILE = 16 * KB;

const CLUTTER =
  /^(\.(git|hg|svn|jj|bzr|hotfn|idea|vscode|DS_Store|eslintcache|nyc_output|turbo|parcel-cache|terraform|wrangler|tox|(pytest|mypy|ruff)_cache|pnpm-store)|__pycache__|Thumbs\.db|(npm|yarn|pnpm)-(debug|error)\.log|\..*\.sw[a-p]|\.#.*|.*~|.*\.tsbuildinfo)$/;
const CLUTTER_PATH = /(^|\/)(\.next\/cache|\.yarn\/(cache|unplugged|install-state\.gz))$/;
/** Folders that are known by a file in them: a virtual environment, and a coverage report. */
const CACHE_SIGNS: [name: RegExp, sign: string][] = [
  [/env/, 'pyvenv.cfg'],
  [/^coverage$/, 'lcov.info'],
];

export const isEnvFile = (path: string): boolean => ENV_FILE.test(basename(path));

export const isClutter = (path: string): boolean =>
  CLUTTER.test(basename(path)) || CLUTTER_PATH.test(path);

export function isCache(path: string): boolean {
  const name = basename(path);
  const hasSign = ([one, sign]: [RegExp, string]): boolean =>
    one.test(name) && existsSync(join(path, sign));
  return name === '.cache' || CACHE_SIGNS.some(hasSign);
}

/** Why a file or folder of this machine stays out, if it does. */
export function unwantedAs(path: string): Unwanted | undefined {
  const name = basename(path);
  if (isClutter(path)) return 'clutter';
  if (isCache(path)) return 'cache';
  return isEnvFile(name) || CREDENTIAL.test(name) || holdsKey(path) ? 'credential' : undefined;
}

function holdsKey(path: string): boolean {
  if (!MAY_HOLD_KEY.test(path) || !existsSync(path)) return false;
  const stats = statSync(path);
  return (
    stats.isFile() && stats.size <= LARGEST_KEY_FILE && PRIVATE_KEY.test(readFileSync(path, 'utf8'))
  );
}
