import { coerce } from 'semver';
import { readManifest } from '../../project/package-json';
import type { Files } from '../source/files';
import type { TypeScriptEntry } from './entries';

const ENTRY: TypeScriptEntry = { source: 'next.config.ts', output: 'next.config.ts.cjs' };

/**
 * Next.js 15 needs the package typescript to read next.config.ts at each start, and an image has no
 * devDependencies. It prefers a next.config.mjs, so this adds one, and gives the entry to compile for it.
 */
export function addNextConfig(dir: string, files: Files): TypeScriptEntry[] {
  const hasOnlyTypeScript =
    files.has(ENTRY.source) && !files.has('next.config.js') && !files.has('next.config.mjs');
  const { next, typescript } = (hasOnlyTypeScript && readManifest(dir)?.dependencies) || {};
  if (typescript || coerce(next)?.major !== 15) return [];
  const text = `import compiled from './${ENTRY.output}';\nexport default compiled.default ?? compiled;\n`;
  files.set('next.config.mjs', { text });
  return [ENTRY];
}
