// A Node that has started before its function is known, and then runs it as `node SCRIPT` would.
// Usage: spare.js host|program. The agent's end is agent/drivers/docker/spares/runtime-spare.ts.

import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import Module from 'node:module';
import { resolve } from 'node:path';

interface Assignment {
  env: Record<string, string>;
  command: [script: string, ...args: string[]];
  keepsStdin: boolean;
}

/** Those that most servers load. None of them looks at the environment or the folder as it loads. */
const BUILT_INS = ['http', 'net', 'stream', 'crypto', 'zlib', 'url', 'querystring', 'os', 'tty'];

/* eslint-disable @typescript-eslint/no-require-imports -- each mode loads only what it will use */
async function loadAhead(mode: string | undefined): Promise<void> {
  await import('node:fs/promises');
  if (mode !== 'host') return BUILT_INS.forEach((name) => void require(`node:${name}`));
  const { warmUp } = require('../shared/warm-up') as typeof import('../shared/warm-up');
  const { runtime } = require('./runtime') as typeof import('./runtime');
  require('../shared/host');
  require('./fetch');
  require('./aws');
  await new Response(new Request('http://localhost/').url).text();
  await warmUp((call) => runtime.warmUp?.(call));
}
/* eslint-enable @typescript-eslint/no-require-imports */

/** Reads the descriptor itself, so that `process.stdin` is left for the function to open. */
function readAssignment(): Assignment {
  const chunks: Buffer[] = [];
  while (chunks.at(-1)?.at(-1) !== 0x0a) {
    const chunk = Buffer.allocUnsafe(64 * 1024);
    const size = readSync(0, chunk);
    if (size === 0) process.exit(0);
    chunks.push(chunk.subarray(0, size));
  }
  return JSON.parse(Buffer.concat(chunks).toString()) as Assignment;
}

function become({ env, command: [script, ...args], keepsStdin }: Assignment): void {
  Object.assign(process.env, env);
  process.argv.splice(1, Infinity, resolve(script), ...args);
  if (!keepsStdin) {
    closeSync(0);
    openSync('/dev/null', 'r+');
  }
  // An ES module's `require.main` is undefined, and a script's is set as it loads.
  Reflect.deleteProperty(process, 'mainModule');
  writeSync(1, '.');
  Module.runMain();
}

void loadAhead(process.argv[2]).then(() =>
  // Outside any promise, so that what the script throws is an uncaught exception.
  setImmediate(() => {
    writeSync(1, '.');
    become(readAssignment());
  }),
);
