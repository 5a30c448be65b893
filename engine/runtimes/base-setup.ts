import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { type BuildContext, packagePath } from './build-context';
import type { Interpreter } from './versions';

// The `base/` folder of a build context, which gives a base image what the official slim ones lack.

const SCRIPTS = { node: 'base/setup.js', python: 'base/setup.py' };

export function baseSetup(interpreter: Interpreter): BuildContext {
  const script = SCRIPTS[interpreter];
  return new Map([[script, readFileSync(packagePath('images', script))]]);
}

/**
 * Mozilla's, as Node carries them, since a build has no network. They are left out of an image's
 * hash, so that an agent and a CLI on different versions of Node agree on its name.
 */
export function rootCertificates(): BuildContext {
  const bundle = `${tls.rootCertificates.join('\n')}\n`;
  return new Map([['base/ca-certificates.crt', Buffer.from(bundle)]]);
}
