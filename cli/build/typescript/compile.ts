import { readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, extname, join, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, Loader, Message, Plugin } from 'esbuild';
import { CliError } from '../../errors';
import { DecoratorMetadata } from './decorator-metadata';
import { type Files, isWithin } from '../source/files';
import { TYPESCRIPT, type TypeScriptEntry } from './entries';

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

export interface Compiled {
  /** Each bundle and its source map, by their paths in the function's folder. */
  files: Files;
  /** The files from outside the folder that went into them. */
  inputs: string[];
}

/** Folders, by the package's name. */
type LocalPackages = Map<string, string>;

/**
 * Bundles each entry with the project's files that it imports. Packages stay in node_modules,
 * except the user's own that are TypeScript. Types are removed, and not checked.
 */
export async function compileTypeScript(
  dir: string,
  entries: TypeScriptEntry[],
  localPackages: LocalPackages = new Map(),
): Promise<Compiled> {
  const compiled: Compiled = { files: new Map(), inputs: [] };
  const real = realpathSync(dir);
  for (const entry of entries) {
    if (!isWithin(real, resolve(real, entry.source))) {
      throw new CliError(`${entry.source} must be inside ${resolve(dir)}`);
    }
    await bundle(real, entry, localPackages, compiled).catch((error: unknown) => {
      const { errors } = error as Partial<BuildFailure>;
      if (!errors) throw error;
      const lines = errors.slice(0, MAX_ERRORS).map((message) => describe(dir, message));
      throw new CliError([`compiling ${entry.source} failed:`, ...lines].join('\n'));
    });
  }
  return compiled;
}

/** Where a JavaScript file's first mistake of syntax is. Node does not say, for an ES module. */
export async function findSyntaxError(path: string): Promise<string | undefined> {
  const { transform } = await import('esbuild');
  try {
    await transform(readFileSync(path), { sourcefile: path, logLevel: 'silent' });
    return undefined;
  } catch (error) {
    const [first] = (error as Partial<BuildFailure>).errors ?? [];
    return first && describe('', first);
  }
}

async function bundle(
  dir: string,
  entry: TypeScriptEntry,
  localPackages: LocalPackages,
  { files, inputs }: Compiled,
): Promise<void> {
  const { build } = await import('esbuild');
  const run = async (output: string): Promise<void> => {
    const { outputFiles = [], metafile } = await build(
      optionsFor(dir, entry, output, localPackages),
    );
    for (const { path, text } of outputFiles) files.set(relative(dir, path), { text });
    const read = Object.keys(metafile?.inputs ?? {}).map((path) => resolve(dir, path));
    inputs.push(...read.filter((path) => !isWithin(dir, path)));
  };
  try {
    await run(entry.output);
  } catch (error) {
    const { errors = [] } = error as Partial<BuildFailure>;
    if (!errors.some(({ text }) => text.startsWith('Top-level await'))) throw error;
    // Only an ES module can do that, so the file that a command names only imports one.
    const module = entry.output.replace(/\.cjs$/, '.mjs');
    await run(module);
    files.set(entry.output, { text: `import(${JSON.stringify(`./${basename(module)}`)});\n` });
  }
}

function optionsFor(
  dir: string,
  entry: TypeScriptEntry,
  output: string,
  localPackages: LocalPackages,
): BuildOptions {
  const isModule = output.endsWith('.mjs');
  const tsconfig = entry.tsconfig && resolve(dir, entry.tsconfig);
  const metadata = new DecoratorMetadata(resolve(dir, entry.source), tsconfig);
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
    plugins: [prepareFiles(join(dir, dirname(output)), metadata), bundleLocal(localPackages)],
    metafile: true,
    logLevel: 'silent',
  };
}

/** A workspace's package often has no build of its own, and Node could not load it. */
function bundleLocal(localPackages: LocalPackages): Plugin {
  return {
    name: 'local-packages',
    setup(build) {
      if (localPackages.size === 0) return;
      build.onResolve({ filter: /^[^./]/ }, async ({ path: wanted, kind }) => {
        const [, name = '', rest = ''] = /^((?:@[^/]+\/)?[^/]+)(.*)/.exec(wanted) ?? [];
        const folder = localPackages.get(name);
        if (!folder) return undefined;
        const path =
          exportOf(folder, wanted) ??
          (await build.resolve(folder + rest, { kind, resolveDir: folder })).path;
        return TYPESCRIPT.test(path) ? { path } : undefined;
      });
    },
  };
}

/** A package that has `exports` can be asked for itself by name. */
function exportOf(folder: string, wanted: string): string | undefined {
  try {
    return createRequire(join(folder, 'package.json')).resolve(wanted);
  } catch {
    return undefined;
  }
}

/** Gives a file the metadata of its decorators, and its own place, where it needs them. */
function prepareFiles(bundleFolder: string, metadata: DecoratorMetadata): Plugin {
  return {
    name: 'prepare-files',
    setup(build) {
      build.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx)$/ }, async ({ path }) => {
        const written = readFileSync(path, 'utf8');
        const compiled = TYPESCRIPT.test(path) ? await metadata.compile(path, written) : undefined;
        const code = compiled ?? written;
        const loader = extname(path).replace(/^\.[cm]?/, '') as Loader;
        if (!USES_OWN_PLACE.test(code))
          return compiled ? { contents: compiled, loader } : undefined;
        // The place is declared on the first line, so that no line changes its number.
        const place = `var __hotfnPlace = __hotfnLocate(${JSON.stringify(relative(bundleFolder, path))});`;
        return { contents: place + code.replace(/^\uFEFF?#!/, '//'), loader };
      });
    },
  };
}

function describe(dir: string, { location, text }: Message): string {
  return location ? `${join(dir, location.file)}:${location.line}: ${text}` : text;
}
