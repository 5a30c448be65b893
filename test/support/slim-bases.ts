// Stand-ins for the official slim images, under their names: Debian with no CA certificates, no
// user 1000 and no compiled Python. Only for an engine that is thrown away afterwards.
import { cpSync, existsSync, mkdirSync, realpathSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './agent';
import { output, tempDir } from './processes';

const { obtainInterpreter } = require('../../dist/engine');

/** Debian has no Python 3.12. */
const PYTHON_SUITES = { '3.11': 'bookworm', '3.13': 'trixie' };
const LEFT_OUT = ['__pycache__', './etc/ssl', './usr/lib/ssl', './dev/*'];

async function importBase(name: string, suite: string, leftOut: string[], more = tempDir()) {
  if (!process.env.HOTFN_TEST_ENGINE) throw new Error('run this with `make test-engines`');
  const root = await output(join(ROOT, 'scripts/debian-root.sh'), [suite, 'python3']);
  const archive = join(tempDir(), 'base.tar');
  const excludes = [...LEFT_OUT, ...leftOut].map((pattern) => `--exclude=${pattern}`);
  await output('tar', ['-cf', archive, ...excludes, '-C', root, '.']);
  // Podman refuses an archive that names a folder twice.
  const paths = (await output('find', ['.'], { cwd: more })).split('\n');
  const input = paths.filter((one) => !existsSync(join(root, one))).join('\n');
  await output('tar', ['-rf', archive, '--no-recursion', '-T', '-'], { cwd: more, input });
  const path = 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin';
  await output('docker', ['import', '--change', path, archive, `docker.io/library/${name}`]);
}

export function importPythonBase(version: string) {
  return importBase(`python:${version}-slim`, PYTHON_SUITES[version], []);
}

/** `files` is a folder of further files for its root. */
export async function importNodeBase(version: string, files = tempDir()) {
  const bin = join(files, 'usr/local/bin');
  mkdirSync(bin, { recursive: true });
  cpSync(realpathSync(await obtainInterpreter(`node${version}`)), join(bin, 'node'));
  const npm = dirname(dirname(realpathSync(await output('sh', ['-c', 'command -v npm']))));
  cpSync(npm, join(files, 'usr/local/lib/node_modules/npm'), {
    recursive: true,
    dereference: true,
  });
  symlinkSync('../lib/node_modules/npm/bin/npm-cli.js', join(bin, 'npm'));
  await importBase(`node:${version}-slim`, 'bookworm', ['python3*'], files);
}
