import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { messageOf } from '../../../common';
import {
  type Engine,
  ensureRuntimeImage,
  findImage,
  RUNTIME_NAMES,
  type RuntimeName,
} from '../../../engine';
import { CliError } from '../../errors';
import type { Progress, Step } from '../../progress';
import { type BuiltImage, noteBuiltImage } from '../cache';
import { inContainer } from '../dependencies/in-container';
import { installerAt, type InstallOptions } from '../dependencies/installer';
import { onThisMachine } from '../dependencies/on-this-machine';
import { docker, findEngine } from './engine';
import { type Files, hashOf, hashStamps, OutputFolder } from '../source/files';
import { dependenciesDockerfile, ownDockerfile } from './own-recipes';
import { platformFlags, type PlatformOptions, requireNativeBase } from './platform';
import type { OwnSource, Source } from '../source/source';

export interface ImageOptions extends PlatformOptions {
  cache?: boolean;
  buildArg?: string[];
  verbose?: boolean;
}

export interface BuildOptions extends ImageOptions, InstallOptions {
  /** Sees the engine's output. Whoever gives this removes the image again, so `prune` is not told. */
  onOutput?: (line: string) => void;
}

/** The user's own folder and Dockerfile, or files and a Dockerfile of ours. */
type Context = { folder: string } | { files: Files; dockerfile: string[]; isOffline?: boolean };

type Base = Awaited<ReturnType<typeof ensureRuntimeImage>>;

export const DEPENDENCIES_REPOSITORY = 'hotfn-dependencies';

export async function buildImage(
  source: Source,
  name: string,
  options: BuildOptions,
): Promise<BuiltImage> {
  const engine = await findEngine();
  const context = await contextOf(engine, source, options);
  return options.progress.step(`Building ${name}`, (step) =>
    build(engine, name, context, options, step),
  );
}

export async function pushImage(image: string, progress: Progress): Promise<void> {
  const engine = await findEngine();
  const failure = `pushing ${image} failed`;
  try {
    await progress.step(`Pushing ${image}`, (step) =>
      docker(engine, ['push', image], { step, failure }),
    );
  } catch (error) {
    throw new CliError(
      `${messageOf(error)}.\nA registry that wants a password needs \`docker login\`.`,
    );
  }
}

/** A function's runtime image, and all that goes on it. */
export async function layersOf(
  engine: Engine,
  source: OwnSource,
  options: BuildOptions,
): Promise<{ base: Base; installed: Files; code: Files }> {
  const base = await ensureBase(engine, source.runtime, options);
  const { runtime, dependencies: { toolchain } = {} } = source;
  const container = inContainer(engine, runtime, base.name, options.buildArg, toolchain);
  let site = base.hostBase ? onThisMachine(runtime) : container;
  if (toolchain) {
    const crossCompiler = { ...onThisMachine(runtime), target: container.target };
    site = (await toolchain.isOnThisMachine()) ? crossCompiler : container;
  }
  const packages = await source.dependencies?.obtain(installerAt(site, options));
  const code = new Map([...source.code, ...(packages?.local ?? [])]);
  return { base, installed: packages?.installed ?? new Map<string, never>(), code };
}

async function contextOf(engine: Engine, source: Source, options: BuildOptions): Promise<Context> {
  if (source.kind === 'fn') return { files: source.code, dockerfile: source.dockerfile };
  if (source.kind === 'own') {
    const { base, installed, code } = await layersOf(engine, source, options);
    const { plan } = source;
    const below =
      installed.size > 0 ? await withPackages(engine, base, source, installed, options) : base.name;
    return { files: code, dockerfile: ownDockerfile(below, plan, base.id), isOffline: true };
  }
  // No registry has our runtime images, so those that the Dockerfile names are made first.
  const text = readFileSync(join(source.fn.dir, 'Dockerfile'), 'utf8');
  for (const runtime of RUNTIME_NAMES) {
    if (new RegExp(`^[^#\\n]*[\\s="]hotfn/${runtime}\\b`, 'm').test(text)) {
      await ensureBase(engine, runtime, options);
    }
  }
  return { folder: source.fn.dir };
}

/** An image of their own, so that a change to the code does not even send them to the engine. */
async function withPackages(
  engine: Engine,
  base: Base,
  { plan }: OwnSource,
  files: Files,
  options: BuildOptions,
): Promise<string> {
  const name = `${DEPENDENCIES_REPOSITORY}:${hashOf([base.id, hashStamps(files)])}`;
  if (options.cache === false || !(await findImage(engine.docker, name))) {
    const context = { files, dockerfile: dependenciesDockerfile(base.name, plan), isOffline: true };
    await options.progress.step('Building the layer of dependencies', (step) =>
      build(engine, name, context, options, step),
    );
  }
  return name;
}

/** A step is shown only if there is something to build. */
async function ensureBase(
  engine: Engine,
  runtime: RuntimeName,
  options: BuildOptions,
): Promise<Base> {
  requireNativeBase(`hotfn/${runtime}`, options, platformOf(engine));
  let log: Step['log'] | undefined;
  let shown: Promise<unknown> | undefined;
  const onProgress = (line: string): void => {
    shown ??= options.progress
      .step(`Making the runtime image hotfn/${runtime}`, (step) => {
        log = step.log;
        return ensured;
      })
      .catch(() => {});
    log?.(line);
  };
  const ensured = ensureRuntimeImage(engine.docker, runtime, { onProgress });
  return ensured.finally(() => shown);
}

const platformOf = ({ version }: Engine): string => `${version.Os}/${version.Arch}`;

async function build(
  engine: Engine,
  name: string,
  context: Context,
  options: BuildOptions,
  step: Step,
): Promise<BuiltImage> {
  const scratch = mkdtempSync(join(tmpdir(), 'hotfn-build-'));
  try {
    const args = [
      'build',
      '--force-rm',
      '--tag',
      name,
      ...platformFlags(options, platformOf(engine)),
    ];
    if (options.cache === false) args.push('--no-cache');
    for (const value of options.buildArg ?? []) args.push(`--build-arg=${value}`);
    if ('folder' in context) args.push(resolve(context.folder));
    else {
      const folder = new OutputFolder(join(scratch, 'context'));
      // It has been applied already, and would now hide what was added since.
      folder.write(new Map([...context.files].filter(([path]) => path !== '.dockerignore')));
      writeFileSync(join(scratch, 'Dockerfile'), `${context.dockerfile.join('\n')}\n`);
      // A step starts much sooner without a network.
      if (context.isOffline) args.push('--network=none');
      args.push('--file', join(scratch, 'Dockerfile'), folder.path);
    }
    const log = (line: string): void => {
      step.log(line);
      options.onOutput?.(line);
    };
    await docker(engine, args, { step: { ...step, log }, failure: `building ${name} failed` });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  // A builder of its own, as buildx can have, leaves no image on the engine.
  const image = { name, id: (await findImage(engine.docker, name))?.id ?? '' };
  if (image.id && !options.onOutput) noteBuiltImage(engine, image);
  return image;
}
