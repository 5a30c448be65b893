import { cpSync, existsSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { HOST_PYTHON, obtainInterpreter, resolveRuntime, type RuntimeName } from '../../engine';
import { readManifest } from '../project/package-json';
import { readTextFile } from '../project/text-file';
import type { OwnRuntime } from './plan';
import { run } from './run';

/** What a function needs installed beside its code, in an image or on this machine. */
export interface Dependencies {
  /** Runs in the function's folder. */
  command: string[];
  /** The files that are enough for the command, so that a change to the code does not repeat it. */
  manifests: string | undefined;
  /** Readies a copy of the function's folder for the command. */
  prepare?(copy: string): void;
}

const FDK = '@hotfn/fdk';

export function dependenciesOf(dir: string, runtime: OwnRuntime): Dependencies | undefined {
  if (runtime === 'exec') return undefined;
  return runtime === 'node' ? npmDependencies(dir) : pipDependencies(dir);
}

function npmDependencies(dir: string): Dependencies | undefined {
  const ignored = /^(\*\*\/|\.?\/)?node_modules\/?\s*$/m.test(readIfPresent(dir, '.dockerignore'));
  if (existsSync(join(dir, 'node_modules')) && !ignored) return undefined;
  const manifest = readManifest(dir);
  if (!manifest) return undefined;

  // The runtime provides the FDK, so no registry is ever asked for a package of that name.
  delete manifest.dependencies?.[FDK];
  delete manifest.devDependencies?.[FDK];
  const wanted = Object.values({ ...manifest.dependencies, ...manifest.optionalDependencies });
  if (wanted.length === 0 && !manifest.workspaces) return undefined;

  const needsCode =
    manifest.workspaces ||
    existsSync(join(dir, '.npmrc')) ||
    wanted.some((source) => /^(file:|\.)/.test(source)) ||
    Object.keys(manifest.scripts ?? {}).some((name) => /install$|^prepare$/.test(name));
  return {
    command: ['npm', 'install', '--omit=dev', '--no-audit', '--no-fund'],
    manifests: needsCode ? undefined : 'package*.json',
    prepare(copy) {
      // Either may be a link that leads out of the copy.
      for (const name of ['package.json', 'node_modules']) {
        rmSync(join(copy, name), { recursive: true, force: true });
      }
      writeFileSync(join(copy, 'package.json'), JSON.stringify(manifest, null, 2));
    },
  };
}

function pipDependencies(dir: string): Dependencies | undefined {
  const requirements = readIfPresent(dir, 'requirements.txt');
  if (!/^\s*[^#\s]/m.test(requirements)) return undefined;
  const needsCode = /^\s*(-|\.|\S*\/)|file:/m.test(requirements);
  return {
    // Beside the code, which is on Python's path with either driver.
    command: [
      'python3',
      '-m',
      'pip',
      'install',
      '--disable-pip-version-check',
      '--no-cache-dir',
      '--target',
      '.',
      '-r',
      'requirements.txt',
    ],
    manifests: needsCode ? undefined : 'requirements.txt',
  };
}

function readIfPresent(dir: string, name: string): string {
  return existsSync(join(dir, name)) ? readTextFile(join(dir, name)).text : '';
}

/** A build never touches the user's own folder. */
export function copyFunction(dir: string, copy: string): void {
  cpSync(realpathSync(dir), copy, {
    recursive: true,
    verbatimSymlinks: true,
    filter: (path) => !['.git', '.hotfn'].includes(basename(path)),
  });
}

/** For a base that was made from this machine, and for functions that run with no container. */
export async function installOnHost(
  copy: string,
  { command }: Dependencies,
  runtime: RuntimeName,
): Promise<void> {
  // Wheels and addons must suit the interpreter that will run them, which need not be the first on PATH.
  const { interpreter, version } = resolveRuntime(runtime);
  const exact = version && (await obtainInterpreter(runtime));
  const [program = '', ...args] = interpreter === 'python' ? await pipFor(exact, command) : command;
  const env =
    exact && interpreter === 'node' ? { PATH: `${dirname(exact)}:${process.env.PATH}` } : {};
  await run(program, args, { cwd: copy, env, failure: 'installing dependencies failed' });
  const ignore = readIfPresent(copy, '.dockerignore');
  if (ignore === '' || program !== 'npm') return;
  rmSync(join(copy, '.dockerignore'));
  writeFileSync(join(copy, '.dockerignore'), `${ignore}\n!node_modules\n`);
}

/** Has `python3 -m pip …` install for an interpreter, or else for the distribution's. */
async function pipFor(exact: string | undefined, command: string[]): Promise<string[]> {
  const python = exact ?? HOST_PYTHON;
  if (await hasPip(python)) return command.with(0, python);
  return exact ? command.toSpliced(command.indexOf('install'), 0, '--python', exact) : command;
}

function hasPip(python: string): Promise<boolean> {
  const script = 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("pip"))';
  return run(python, ['-c', script], { failure: '' }).then(
    () => true,
    () => false,
  );
}
