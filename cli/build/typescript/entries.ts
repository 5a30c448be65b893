import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { packageFolderOf, readManifest } from '../../project/package-json';
import { literal, type Word } from '../programs/shell';

/** A TypeScript file that a function starts from. Paths are relative to the function's folder. */
export interface TypeScriptEntry {
  source: string;
  /** Beside the source. It ends in `.ts.mjs` or `.ts.cjs`, which the Node host looks for. */
  output: string;
  tsconfig?: string;
}

export const TYPESCRIPT = /\.([cm]?ts|tsx)$/;
const HANDLER_ENDINGS = ['.ts', '.mts', '.cts', '.tsx', '/index.ts'];
const JAVASCRIPT_ENDINGS = ['.js', '.mjs', '.cjs', '/index.js'];

const RUNNER = /^(node|tsx|ts-node|ts-node-esm)$/;
const LOADER = /^(tsx|ts-node|tsconfig-paths|@swc-node|esbuild-register)(\/|$)/;
const TAKES_VALUE =
  /^(-[rCP]|--(require|import|(experimental-)?loader|env-file|conditions|tsconfig|project))$/;
/** Flags of a TypeScript runner, which Node does not take or no longer needs. */
const RUNNER_ONLY =
  /^(watch|-T|--(watch|transpile-only|transpileOnly|esm|files|swc|no-cache|experimental-(strip|transform)-types))$/;

/** Finds the TypeScript that a function's handler or commands name, for the build to compile. */
export class TypeScriptEntries {
  readonly found: TypeScriptEntry[] = [];
  readonly #dir: string;

  constructor(dir: string) {
    this.#dir = dir;
  }

  /** JavaScript of the same name wins, since a `build` step may have compiled it. */
  addHandler(handler: string): void {
    const stem = handler.slice(0, Math.max(0, handler.lastIndexOf('.')));
    const exists = (ending: string): boolean => existsSync(join(this.#dir, stem + ending));
    const ending = JAVASCRIPT_ENDINGS.some(exists) ? undefined : HANDLER_ENDINGS.find(exists);
    if (ending) this.#add(stem + ending);
  }

  /** Turns a command that runs a TypeScript file into one that runs it compiled, in the folder `cwd`. */
  rewrite(command: Word[], cwd = '.'): Word[] {
    const words = command[0]?.text === 'npx' ? command.slice(1) : [...command];
    if (RUNNER.test(words[0]?.text ?? '')) words.shift();
    else if (!TYPESCRIPT.test(words[0]?.text ?? '')) return command;

    const flags: Word[] = [];
    let tsconfig: string | undefined;
    while (/^["']?-|^watch$/.test(words[0]?.source ?? '')) {
      const flag = words.splice(0, TAKES_VALUE.test(words[0]?.text ?? '') ? 2 : 1);
      const [name = '', value = ''] = flag.flatMap(({ text = '' }) => text.split('='));
      if (/^(-P|--project|--tsconfig)$/.test(name)) tsconfig = value;
      else if (!RUNNER_ONLY.test(name) && !LOADER.test(value)) flags.push(...flag);
    }
    const [file, ...args] = words;
    if (!file?.text || !TYPESCRIPT.test(file.text)) return command;
    const locate = (path: string): string =>
      posix.isAbsolute(path) ? path.replace(/^\/function\//, '') : posix.join(cwd, path);
    const { output } = this.#add(locate(file.text), tsconfig && locate(tsconfig), cwd);
    const compiled = literal(posix.relative(`/${cwd}`, `/${output}`));
    return [literal('node'), literal('--enable-source-maps'), ...flags, compiled, ...args];
  }

  #add(path: string, tsconfig?: string, cwd = '.'): TypeScriptEntry {
    const source = posix.normalize(path);
    const ending = this.#isCommonJs(source, cwd) ? '.ts.cjs' : '.ts.mjs';
    const entry = { source, output: source.replace(TYPESCRIPT, ending), tsconfig };
    this.found.push(entry);
    return entry;
  }

  #isCommonJs(source: string, cwd: string): boolean {
    if (/\.[cm]ts$/.test(source)) return source.endsWith('.cts');
    return readManifest(join(this.#dir, packageFolderOf(this.#dir, cwd)))?.type !== 'module';
  }
}

/** Whether a command brings a TypeScript loader of its own, as `node --import tsx` does. */
export function hasOwnLoader(command: string[]): boolean {
  return command.slice(1).some((word) => LOADER.test(word.replace(/^--[\w-]+=/, '')));
}
