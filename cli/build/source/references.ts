import { readFileSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import { MB } from '../../../common';
import { readManifest } from '../../project/package-json';
import { type Files, isWithin } from './files';
import { isEnvFile } from './unwanted';

// What a function's own text says of other files. It is searched, and not parsed.

const SEARCHED =
  /\.([cm]?[jt]sx?|py|rb|go|java|kt|cs|sh)$|^(func\.\w+|requirements\.txt|Gemfile|go\.mod)$/;
const NOT_RUN = /(^|\/)(node_modules|tests?|__tests__|\.hotfn-fdk)\/|\.(test|spec)\.\w+$/;

/** Libraries and flags that read `.env`; and those that choose among several such files. */
const READS_ENV =
  /\b(\w*dotenv\w*|env-cmd|loadEnvFile|pydantic[-_]settings|django[-_]environ|python-decouple)\b|@nestjs\/config/i;
const READS_ANY_ENV = /\bdotenv-(flow|safe|extended|defaults)\b|["'`/]\.env\.(\$?\{|["'%])|^next$/m;

const RELATIVE_IMPORT = /\b(?:require\(|import\(|from|import)\s*["'](\.\.\/[^"'\n]+)["']/g;

export class References {
  /** By the name of where each text is from. */
  readonly #texts = new Map<string, string>();

  /** `command` starts the function. */
  constructor(dir: string, files: Files, command: string[] = []) {
    this.#texts.set('its command', ` ${command.join(' ')} `);
    if (files.has('package.json')) {
      const names = Object.keys(readManifest(dir)?.dependencies ?? {});
      this.#texts.set('package.json', names.join('\n'));
    }
    for (const [path, entry] of files) {
      if (!('from' in entry) || entry.stats.size > 4 * MB) continue;
      if (!SEARCHED.test(path) || NOT_RUN.test(path)) continue;
      this.#texts.set(path, readFileSync(entry.from, 'utf8').replace(/^[ \t]*(\/\/|#|\*).*/gm, ''));
    }
  }

  /** Where the function shows that it reads this path, if it does. */
  readerOf(path: string): string | undefined {
    const name = basename(path);
    const patterns = [new RegExp(`(^|["'\`/=\\s])${escape(name)}(?![\\w.-])`)];
    if (isEnvFile(name)) patterns.push(READS_ANY_ENV, ...(name === '.env' ? [READS_ENV] : []));
    else if (/.\.(pem|key|json)$/.test(name)) patterns.push(...computedNames(path));
    else if (!name.includes('.') && !name.startsWith('id_')) {
      // A plain word such as `env` counts only as the start of a path.
      patterns[0] = new RegExp(`["'\`/=\\s]${escape(name)}/(lib|bin)`);
    }
    return [...this.#texts].find(([, text]) => patterns.some((one) => one.test(text)))?.[0];
  }

  /** The first JavaScript import that leaves the folder, which only TypeScript's bundling follows. */
  importFromOutside(): { file: string; line: number; name: string } | undefined {
    for (const [file, text] of this.#texts) {
      if (!/\.[cm]?js$/.test(file)) continue;
      for (const { 1: name = '', index } of text.matchAll(RELATIVE_IMPORT)) {
        if (isWithin('/a/function', join('/a/function', dirname(file), name))) continue;
        return { file, line: text.slice(0, index).split('\n').length, name };
      }
    }
    return undefined;
  }
}

/** A key may be found by its folder, or by its name without the ending. */
function computedNames(path: string): RegExp[] {
  const stem = basename(path, extname(path));
  const folder = dirname(path) === '.' ? [] : [basename(dirname(path))];
  return [
    new RegExp(`/${escape(stem)}["'\`]`),
    ...(extname(path) === '.json' ? [] : [new RegExp(`["'}*]${escape(extname(path))}["'\`]`)]),
    ...folder.map((name) => new RegExp(`["'\`/]${escape(name)}(/?["'\`]|/\\$?\\{)`)),
  ];
}

const escape = (text: string): string => text.replace(/[^\w]/g, '\\$&');
