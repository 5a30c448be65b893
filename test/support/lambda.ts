import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { ROOT } from './agent';
import { writeFolder } from './deploy-folder';

export const LAMBDA_FIXTURES = join(ROOT, 'test/fixtures/lambda');

/** The fixtures as an image of the process driver, which runs one of hotfn's hosts or their own runtime. */
export function lambdaFolder(program: 'node' | 'python' | 'own') {
  const manifest =
    program === 'own'
      ? { command: [process.execPath, 'runtime.js'], env: {} }
      : require(join(ROOT, 'dist/engine')).hostCommand(program);
  const dir = writeFolder({ '.hotfn-image.json': manifest });
  cpSync(LAMBDA_FIXTURES, dir, { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(dir, 'node_modules'));
  return pathToFileURL(dir).href;
}
