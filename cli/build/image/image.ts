import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RUNTIME_NAMES, type RuntimeName } from '../../../engine';
import type { Step } from '../../progress';
import type { BuiltImage } from '../cache';
import { installerAt } from '../dependencies/installer';
import { onThisMachine } from '../dependencies/on-this-machine';
import { type Files, hashOf, hashStamps } from '../source/files';
import type { OwnSource, Source } from '../source/source';
import type { Base, Builder, BuildOptions, Context } from './builder';
import { findEngine } from './engine';
import { localBuilder } from './local-builder';
import { dependenciesDockerfile, ownDockerfile } from './own-recipes';
import { requireNativeBase } from './platform';

/** Without a builder, it builds on this machine's engine. */
export async function buildImage(
  source: Source,
  name: string,
  options: BuildOptions,
  given?: Builder,
): Promise<BuiltImage> {
  const builder = given ?? localBuilder(await findEngine());
  const context = await contextOf(builder, source, options);
  return options.progress.step(`Building ${name}`, (step) =>
    builder.build({ name }, context, options, step),
  );
}

/** A function's runtime image, and all that goes on it. */
export async function layersOf(
  builder: Builder,
  source: OwnSource,
  options: BuildOptions,
): Promise<{ base: Base; installed: Files; code: Files }> {
  const base = await ensureBase(builder, source.runtime, options);
  let site = builder.installSite(source, base, options);
  if (await source.dependencies?.toolchain?.isOnThisMachine())
    site = { ...onThisMachine(source.runtime), target: site.target };
  const packages = await source.dependencies?.obtain(installerAt(site, options));
  const code = new Map([...source.code, ...(packages?.local ?? [])]);
  return { base, installed: packages?.installed ?? new Map<string, never>(), code };
}

async function contextOf(
  builder: Builder,
  source: Source,
  options: BuildOptions,
): Promise<Context> {
  if (source.kind === 'fn') return { files: source.code, dockerfile: source.dockerfile };
  if (source.kind === 'own') {
    const { base, installed, code } = await layersOf(builder, source, options);
    const { plan } = source;
    const below =
      installed.size > 0
        ? await withPackages(builder, base, source, installed, options)
        : base.name;
    return { files: code, dockerfile: ownDockerfile(below, plan, base.id), isOffline: true };
  }
  // No registry has our runtime images, so those that the Dockerfile names are made first.
  const text = readFileSync(join(source.fn.dir, 'Dockerfile'), 'utf8');
  for (const runtime of RUNTIME_NAMES) {
    if (new RegExp(`^[^#\\n]*[\\s="]hotfn/${runtime}\\b`, 'm').test(text)) {
      await ensureBase(builder, runtime, options);
    }
  }
  return { folder: source.fn.dir, files: source.code };
}

/** An image of their own, so that a change to the code does not even send them to the engine. */
async function withPackages(
  builder: Builder,
  base: Base,
  { plan }: OwnSource,
  files: Files,
  options: BuildOptions,
): Promise<string> {
  const key = hashOf([base.id, hashStamps(files)]);
  const found = options.cache !== false && (await builder.findDependencies(key));
  if (found) return found;
  const context = { files, dockerfile: dependenciesDockerfile(base.name, plan), isOffline: true };
  const { name } = await options.progress.step('Building the layer of dependencies', (step) =>
    builder.build({ dependencies: key }, context, options, step),
  );
  return name;
}

/** A step is shown only if there is something to build. */
async function ensureBase(
  builder: Builder,
  runtime: RuntimeName,
  options: BuildOptions,
): Promise<Base> {
  requireNativeBase(`hotfn/${runtime}`, options, builder.platform);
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
  const ensured = builder.ensureRuntime(runtime, onProgress);
  return ensured.finally(() => shown);
}
