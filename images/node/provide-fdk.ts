// Preloaded where there is no image to hold /node_modules/@hotfn/fdk. A function's own copy wins.

import Module from 'node:module';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';

const NAME = '@hotfn/fdk';
const entry = join(__dirname, '../../../fdk/dist/index.js');

// Node 20 has no public hook for `require`, and a function's own NODE_PATH would replace one of ours.
const loader = Module as unknown as { _resolveFilename(name: string, ...rest: unknown[]): string };
const resolveFilename = loader._resolveFilename.bind(loader);
loader._resolveFilename = (name, ...rest) => {
  try {
    return resolveFilename(name, ...rest);
  } catch (error) {
    if (name === NAME) return entry;
    throw error;
  }
};

const importHook = `export const resolve = (name, context, next) =>
  name === '${NAME}'
    ? next(name, context).catch(() => next(${JSON.stringify(pathToFileURL(entry).href)}, context))
    : next(name, context);`;
// The thread that runs the hook preloads this file too.
if (isMainThread) Module.register(`data:text/javascript,${encodeURIComponent(importHook)}`);
