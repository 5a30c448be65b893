import { existsSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { namedError } from '../shared/named-error';
import type { Handler } from './handler';

type Exports = Record<string, unknown> | undefined | null;

const EXTENSIONS = ['.js', '.mjs', '.cjs', '/index.js'];
/** What `require` throws for an ES module that only `import` can load. */
const NEEDS_IMPORT = ['ERR_REQUIRE_ESM', 'ERR_REQUIRE_ASYNC_MODULE'];

/** Loads `file.export` from the working folder. */
export async function importHandler(name: string): Promise<Handler> {
  const dot = name.lastIndexOf('.');
  if (dot < 1) throw loadError(`the handler must look like file.export, not "${name}"`);
  const stem = name.slice(0, dot);
  const path = EXTENSIONS.map((ending) => resolve(stem + ending)).find((one) => existsSync(one));
  if (!path) throw loadError(`the handler "${name}" needs ${stem}.js, ${stem}.mjs or ${stem}.cjs`);
  return pick(await importFile(path), name.slice(dot + 1), stem);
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
  // Unlike node:vm, this gives the code a working `import()` with no experimental flag.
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
    if (typeof found === 'function' && !inherited) return found.bind(owner) as Handler;
  }
  const names = Object.keys(exports ?? {}).join(', ') || 'nothing';
  throw loadError(`${where} exports no function named "${name}"; it exports ${names}`);
}

const loadError = (message: string): Error => namedError('HandlerNotFound', message);
