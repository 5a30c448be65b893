import { existsSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, extname, join, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, Loader, Message, Plugin } from 'esbuild';
import { CliError } from '../errors';
import type { TypeScriptEntry } from './typescript-entries';

const MAX_ERRORS = 10;

/** What a module knows of its own place, which in a bundle would be the bundle's. */
const OWN_PLACE = {
  __dirname: '__hotfnPlace.dirname',
  __filename: '__hotfnPlace.filename',
  'import.meta.dirname': '__hotfnPlace.dirname',
  'import.meta.filename': '__hotfnPlace.filename',
  'import.meta.url': '__hotfnPlace.url',
};
const USES_OWN_PLACE = /__(dir|file)name|import\.meta/;

/** Opens every bundle, as an ES module or as CommonJS. */
const banner = (isModule: boolean): string =>
  (isModule
    ? 'import { createRequire as __hotfnRequire } from "node:module";' +
      'const require = __hotfnRequire(import.meta.url), __hotfnFolder = import.meta.dirname;'
    : '"use strict"; const __hotfnFolder = __dirname;') +
  'function __hotfnLocate(file) {' +
  'const path = require("node:path"), filename = path.join(__hotfnFolder, file);' +
  'const url = require("node:url").pathToFileURL(filename).href;' +
  'return { filename, dirname: path.dirname(filename), url }; }';

/**
 * Bundles each entry with the project's files that it imports, and writes it with its source map
 * into a copy of the folder. Packages stay in node_modules. Types are removed, and not checked.
 */
export async function compileTypeScript(
  dir: string,
  entries: TypeScriptEntry[],
  copy: string,
): Promise<void> {
  for (const entry of entries) {
    const files = await bundle(realpathSync(dir), entry).catch((error: unknown) => {
      const { errors } = error as Partial<BuildFailure>;
      if (!errors) throw error;
      const lines = errors.slice(0, MAX_ERRORS).map((message) => describe(dir, message));
      throw new CliError([`compiling ${entry.source} failed:`, ...lines].join('\n'));
    });
    const folder = join(copy, dirname(entry.output));
    // A link may lead out of the copy, and into the user's own files.
    if (
      !existsSync(folder) ||
      relative(realpathSync(copy), realpathSync(folder)).startsWith('..')
    ) {
      throw new CliError(`${entry.source} must be inside ${resolve(dir)}, and not behind a link`);
    }
    for (const [name, contents] of files) {
      rmSync(join(folder, name), { force: true });
      writeFileSync(join(folder, name), contents);
    }
  }
}

/** The output, by file name. */
async function bundle(dir: string, entry: TypeScriptEntry): Promise<[string, string][]> {
  const { build } = await import('esbuild');
  const run = async (output: string): Promise<[string, string][]> => {
    const { outputFiles = [] } = await build(optionsFor(dir, entry, output));
    return outputFiles.map(({ path, text }) => [basename(path), text]);
  };
  try {
    return await run(entry.output);
  } catch (error) {
    const { errors = [] } = error as Partial<BuildFailure>;
    if (!errors.some(({ text }) => text.startsWith('Top-level await'))) throw error;
    // Only an ES module can do that, so the file that a command names only imports one.
    const module = entry.output.replace(/\.cjs$/, '.mjs');
    const loader = `import(${JSON.stringify(`./${basename(module)}`)});\n`;
    return [...(await run(module)), [basename(entry.output), loader]];
  }
}

function optionsFor(dir: string, entry: TypeScriptEntry, output: string): BuildOptions {
  const isModule = output.endsWith('.mjs');
  return {
    absWorkingDir: dir,
    entryPoints: [`./${entry.source}`],
    outfile: output,
    tsconfig: entry.tsconfig,
    write: false,
    bundle: true,
    packages: 'external',
    // The runtime provides it, wherever tsconfig.json finds its types.
    external: ['@hotfn/fdk'],
    platform: 'node',
    target: 'node20',
    format: isModule ? 'esm' : 'cjs',
    keepNames: true,
    sourcemap: true,
    sourcesContent: false,
    banner: { js: banner(isModule) },
    define: OWN_PLACE,
    plugins: [keepOwnPlace(join(dir, dirname(output)))],
    logLevel: 'silent',
  };
}

/** Declares a file's place on its first line, so that no line changes its number. */
function keepOwnPlace(bundleFolder: string): Plugin {
  return {
    name: 'own-place',
    setup(build) {
      build.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx)$/ }, ({ path }) => {
        const code = readFileSync(path, 'utf8');
        if (!USES_OWN_PLACE.test(code)) return undefined;
        const place = `var __hotfnPlace = __hotfnLocate(${JSON.stringify(relative(bundleFolder, path))});`;
        const loader = extname(path).replace(/^\.[cm]?/, '') as Loader;
        return { contents: place + code.replace(/^\uFEFF?#!/, '//'), loader };
      });
    },
  };
}

function describe(dir: string, { location, text }: Message): string {
  return location ? `${join(dir, location.file)}:${location.line}: ${text}` : text;
}
