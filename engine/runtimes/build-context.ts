import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, posix } from 'node:path';
import type * as esbuild from 'esbuild';

/** File contents by their path in the build context. Everything in `rootfs/` is copied to `/`. */
export type BuildContext = Map<string, Buffer>;

const HOST_FOLDER = 'rootfs/opt/hotfn';
const FDK_FOLDER = 'rootfs/node_modules/@hotfn/fdk';

/** A path in the hotfn package, whether this module runs from dist/ or from its source. */
export function packagePath(...parts: string[]): string {
  let root = __dirname;
  while (!existsSync(join(root, 'images/node/Dockerfile'))) {
    if (root === dirname(root)) throw new Error('the hotfn package has lost its images/ folder');
    root = dirname(root);
  }
  return join(root, ...parts);
}

export function buildContext(runtime: string): BuildContext {
  const context: BuildContext = new Map([['Dockerfile', read(`images/${runtime}/Dockerfile`)]]);
  if (runtime === 'python') addFolder(context, 'images/python', HOST_FOLDER, /\.py$/);
  else if (runtime === 'static') addBundle(context, 'images/static/main.js');
  else addModule(context, `images/${runtime}/main.js`);
  if (runtime === 'node') {
    addModule(context, 'images/node/spare.js');
    context.set(`${FDK_FOLDER}/package.json`, read('fdk/package.json'));
    context.set(`${FDK_FOLDER}/dist/index.js`, read('fdk/dist/index.js'));
    addFolder(context, 'fdk/dist', `${FDK_FOLDER}/dist`, /\.js$/);
  }
  return context;
}

/** The package `@hotfn/fdk` with its types, by path, for a project to keep. */
export function fdkFiles(): Map<string, Buffer> {
  const files = new Map([['package.json', read('fdk/package.json')]]);
  addFolder(files, 'fdk/dist', 'dist', /\.(js|d\.ts)$/);
  return files;
}

/** Adds a compiled module and those it requires, so that other changes leave the image alone. */
function addModule(context: BuildContext, path: string): void {
  if (context.has(`${HOST_FOLDER}/${path}`)) return;
  const code = read(`dist/${path}`);
  context.set(`${HOST_FOLDER}/${path}`, code);
  for (const [, required] of code.toString().matchAll(/\brequire\(["'](\.[^"']+)["']\)/g)) {
    const stem = posix.join(posix.dirname(path), `${required}`.replace(/\.js$/, ''));
    addModule(
      context,
      existsSync(packagePath(`dist/${stem}.js`)) ? `${stem}.js` : `${stem}/index.js`,
    );
  }
}

/** Adds a compiled module as one file with the packages that it requires. */
function addBundle(context: BuildContext, path: string): void {
  // Loaded here, since the agent and most commands never need it.
  const { buildSync } = createRequire(__filename)('esbuild') as typeof esbuild;
  const [bundle] = buildSync({
    entryPoints: [packagePath('dist', path)],
    bundle: true,
    platform: 'node',
    write: false,
    // Otherwise it holds this machine's paths, and the image's hash would differ from another's.
    minify: true,
    logLevel: 'silent',
  }).outputFiles;
  context.set(`${HOST_FOLDER}/${path}`, Buffer.from(bundle!.contents));
}

function addFolder(context: BuildContext, from: string, to: string, wanted: RegExp): void {
  const names = readdirSync(packagePath(from), { recursive: true, encoding: 'utf8' });
  for (const name of names.filter((one) => wanted.test(one)).sort()) {
    context.set(`${to}/${name.replaceAll('\\', '/')}`, read(`${from}/${name}`));
  }
}

function read(path: string): Buffer {
  const file = packagePath(path);
  if (!existsSync(file)) throw new Error(`${file} is missing: run "npm run build"`);
  return readFileSync(file);
}
