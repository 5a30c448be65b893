import { existsSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { FetchHandler } from '../../fdk/src/internal';
import { namedError } from '../shared/named-error';
import type { Handler } from './handler';

type Exports = Record<string, unknown> | undefined | null;

/** What the build makes of a TypeScript file: index.ts becomes index.ts.mjs or index.ts.cjs. */
const COMPILED = ['.ts.mjs', '.ts.cjs', '/index.ts.mjs', '/index.ts.cjs'];
const EXTENSIONS = ['.js', '.mjs', '.cjs', '/index.js', ...COMPILED];
/** What `require` throws for an ES module that only `import` can load. */
const NEEDS_IMPORT = ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'];

const WRITE_PORT =
  'write `format: port` in place of `handler` and `integration`, and have it listen on $PORT';

/** Loads `file.export` from the working folder. */
export async function importHandler(name: string): Promise<Handler> {
  const { exports, key, stem } = await importNamed(name);
  return pick(exports, key, stem);
}

/** The same for an export that is a function, or an object with the method `fetch`. */
export async function importFetchHandler(name: string): Promise<FetchHandler> {
  const { exports, key, stem } = await importNamed(name);
  const inner = exports?.default as Exports;
  // What CommonJS assigns to module.exports is its default export.
  const candidates =
    key === 'default' ? [inner?.default, inner, exports] : [exports?.[key], inner?.[key]];
  const app = candidates.find((one) => typeof (one as Exports)?.fetch === 'function');
  const found = app ? (app as { fetch: unknown }).fetch : candidates.find(isFunction);
  if (isFunction(found)) {
    if ('listen' in found) throw loadError(`${name} is a server: ${WRITE_PORT}`);
    return found.bind(app ?? inner ?? exports) as FetchHandler;
  }
  const wanted = `function, or object with a fetch method, named "${key}"`;
  throw loadError(`${stem} exports no ${wanted}; it exports ${namesIn(exports)}`);
}

async function importNamed(name: string): Promise<{ exports: Exports; key: string; stem: string }> {
  const dot = name.lastIndexOf('.');
  if (dot < 1) throw loadError(`the handler must look like file.export, not "${name}"`);
  const stem = name.slice(0, dot);
  const ending = EXTENSIONS.find((one) => existsSync(resolve(stem + one)));
  if (!ending)
    throw loadError(`the handler "${name}" needs ${stem}.js, ${stem}.mjs or ${stem}.cjs`);
  if (COMPILED.includes(ending)) process.setSourceMapsEnabled(true);
  return { exports: await importFile(resolve(stem + ending)), key: name.slice(dot + 1), stem };
}

/** `require` comes first because starting the ES module loader adds to every cold start. */
async function importFile(path: string): Promise<Exports> {
  try {
    if (!path.endsWith('.mjs')) return createRequire(path)(path) as Exports;
  } catch (error) {
    if (!NEEDS_IMPORT.includes((error as { code?: string } | null)?.code ?? '')) throw error;
  }
  return (await import(pathToFileURL(path).href)) as Exports;
}

/** Runs source code as the module function.js. Only the last part of a dotted name counts. */
export function compileHandler(code: string, name: string): Handler {
  const filename = resolve('function.js');
  // With node:vm, `import()` would print an experimental warning, and ES syntax would not be detected.
  const module = new Module(filename) as Module & { _compile(code: string, file: string): void };
  module.filename = filename;
  module.paths = ['/node_modules'];
  try {
    module._compile(code, filename);
  } catch (error) {
    // Only the stack says where a syntax error is, and a caller is shown only the message.
    if (error instanceof SyntaxError) {
      const line = /^[^\n]*function\.js:(\d+)\n/.exec(error.stack ?? '')?.[1];
      if (line) error.message += ` (function.js, line ${line})`;
    }
    throw error;
  }
  return pick(module.exports as Exports, name.slice(name.lastIndexOf('.') + 1), 'the code');
}

function pick(exports: Exports, name: string, where: string): Handler {
  for (const owner of [exports, exports?.default as Exports]) {
    const found = owner?.[name];
    const inherited = found === (Object.prototype as Record<string, unknown>)[name];
    if (isFunction(found) && !inherited) return bindWithMarks(found, owner);
  }
  throw loadError(`${where} exports no function named "${name}"; it exports ${namesIn(exports)}`);
}

/** A symbol on a handler may say how to call it, as the one of `awslambda.streamifyResponse` does. */
function bindWithMarks(handler: Handler, owner: Exports): Handler {
  const bound = handler.bind(owner);
  for (const mark of Object.getOwnPropertySymbols(handler))
    Reflect.set(bound, mark, Reflect.get(handler, mark));
  return bound;
}

function isFunction(value: unknown): value is (...args: unknown[]) => unknown {
  return typeof value === 'function';
}

const namesIn = (exports: Exports): string => Object.keys(exports ?? {}).join(', ') || 'nothing';

const loadError = (message: string): Error => namedError('HandlerNotFound', message);
