import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { messageOf } from '../../../common';
import { type Engine, ensureRuntimeImage, findImage } from '../../../engine';
import { CliError } from '../../errors';
import type { Progress, Step } from '../../progress';
import { type BuiltImage, noteBuiltImage } from '../cache';
import { inContainer } from '../dependencies/in-container';
import { onThisMachine } from '../dependencies/on-this-machine';
import { OutputFolder } from '../source/files';
import type { Builder, BuildOptions, Context } from './builder';
import { docker, findEngine } from './engine';
import { platformFlags } from './platform';

export const DEPENDENCIES_REPOSITORY = 'hotfn-dependencies';

const dependenciesName = (key: string): string => `${DEPENDENCIES_REPOSITORY}:${key}`;

/** Builds on the engine that this machine's `docker` client uses. */
export function localBuilder(engine: Engine): Builder {
  return {
    platform: platformOf(engine),
    ensureRuntime: (runtime, onProgress) =>
      ensureRuntimeImage(engine.docker, runtime, { onProgress }),
    installSite({ runtime, dependencies: { toolchain } = {} }, base, { buildArg }) {
      if (base.hostBase && !toolchain) return onThisMachine(runtime);
      return inContainer(engine, runtime, base.name, buildArg, toolchain);
    },
    async findDependencies(key) {
      const name = dependenciesName(key);
      return (await findImage(engine.docker, name)) && name;
    },
    build(target, context, options, step) {
      const name = 'name' in target ? target.name : dependenciesName(target.dependencies);
      return build(engine, name, context, options, step);
    },
  };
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
