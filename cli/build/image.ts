import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { messageOf } from '../../common';
import {
  baseLabel,
  connectEngine,
  type Engine,
  ensureRuntimeImage,
  RUNTIME_NAMES,
  type RuntimeName,
} from '../../engine';
import { CliError } from '../errors';
import { say } from '../output';
import type { FuncFile } from '../project/func-file';
import { copyFunction, type Dependencies, dependenciesOf, installOnHost } from './dependencies';
import { COPY, instruction } from './dockerfile';
import { environmentOf } from './environment';
import { fnDockerfile } from './fn-recipes';
import { type OwnPlan, planBuild } from './plan';
import { platformFlags, type PlatformOptions, requireNativeBase } from './platform';
import { run } from './run';
import { compileTypeScript } from './typescript';
import { chooseVersion } from './version';

// The `docker` client builds and pushes, because it alone has BuildKit and the credential helpers.

export interface ImageOptions extends PlatformOptions {
  cache?: boolean;
  buildArg?: string[];
}

interface Build {
  context: string;
  /** Absent when the context has its own. */
  dockerfile?: string[];
}

type EnsureBase = (runtime: RuntimeName) => ReturnType<typeof ensureRuntimeImage>;

export async function findEngine(): Promise<Engine> {
  try {
    return await connectEngine();
  } catch (error) {
    throw new CliError(`${messageOf(error)}\n\`hotfn doctor\` says how to get an engine.`);
  }
}

export async function buildImage(
  fn: FuncFile,
  image: string,
  options: ImageOptions,
): Promise<void> {
  const engine = await findEngine();
  const { Os, Arch } = await engine.docker.version();
  const builder = `${Os}/${Arch}`;
  const ensureBase: EnsureBase = (runtime) => {
    requireNativeBase(`hotfn/${runtime}`, options, builder);
    return ensureRuntimeImage(engine.docker, runtime, { onProgress: say });
  };
  const scratch = mkdtempSync(join(tmpdir(), 'hotfn-build-'));
  try {
    const { context, dockerfile } = await prepare(ensureBase, fn, join(scratch, 'context'));
    const args = ['build', '--force-rm', '--tag', image, ...platformFlags(options, builder)];
    if (options.cache === false) args.push('--no-cache');
    for (const value of options.buildArg ?? []) args.push(`--build-arg=${value}`);
    if (dockerfile) {
      writeFileSync(join(scratch, 'Dockerfile'), `${dockerfile.join('\n')}\n`);
      args.push('--file', join(scratch, 'Dockerfile'));
    }
    say(`Building ${image}`);
    await docker(engine, [...args, resolve(context)], `building ${image} failed`);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

export async function pushImage(image: string): Promise<void> {
  say(`Pushing ${image}`);
  const engine = await findEngine();
  try {
    await docker(engine, ['push', image], `pushing ${image} failed`);
  } catch (error) {
    throw new CliError(
      `${messageOf(error)}.\nA registry that wants a password needs \`docker login\`.`,
    );
  }
}

function docker({ host }: Engine, args: string[], failure: string): Promise<void> {
  // We find rootless and Podman sockets that the client would not.
  const env = host.startsWith('unix://') ? { DOCKER_HOST: host } : {};
  return run('docker', args, { env, failure });
}

async function prepare(ensureBase: EnsureBase, fn: FuncFile, copy: string): Promise<Build> {
  const plan = planBuild(fn);
  if (plan.kind === 'own') return onOwnImage(ensureBase, fn.dir, plan, copy);
  if (plan.kind === 'fn') {
    return { context: fn.dir, dockerfile: fnDockerfile(fn, plan.language, plan.version) };
  }
  // No registry has our runtime images, so those that the Dockerfile names are made first.
  const text = readFileSync(join(fn.dir, 'Dockerfile'), 'utf8');
  for (const runtime of RUNTIME_NAMES) {
    if (new RegExp(`^[^#\\n]*[\\s="]hotfn/${runtime}\\b`, 'm').test(text)) {
      await ensureBase(runtime);
    }
  }
  return { context: fn.dir };
}

async function onOwnImage(
  ensureBase: EnsureBase,
  dir: string,
  plan: OwnPlan,
  copy: string,
): Promise<Build> {
  const dependencies = dependenciesOf(dir, plan.runtime);
  const { name, notice } = chooseVersion(dir, plan);
  if (notice) say(notice);
  const base = await ensureBase(name);
  if (!dependencies && plan.typescript.length === 0)
    return {
      context: dir,
      dockerfile: [...ownDockerfile(base.name, plan), ...baseLabel(plan.runtime, base.id)],
    };

  copyFunction(dir, copy);
  await compileTypeScript(dir, plan.typescript, copy);
  dependencies?.prepare?.(copy);
  if (dependencies && base.hostBase) await installOnHost(copy, dependencies, name);
  const inImage = base.hostBase ? undefined : dependencies;
  return {
    context: copy,
    dockerfile: [...ownDockerfile(base.name, plan, inImage), ...baseLabel(plan.runtime, base.id)],
  };
}

export function ownDockerfile(base: string, plan: OwnPlan, dependencies?: Dependencies): string[] {
  const code = `${COPY} . ./`;
  const install = instruction('RUN', dependencies?.command);
  const steps = dependencies?.manifests
    ? [`${COPY} ${dependencies.manifests} ./`, ...install, code]
    : [code, ...install];
  const variables = Object.entries(environmentOf(plan, '/function', '$PATH'));
  const env =
    variables.length > 0 ? [`ENV ${variables.map((pair) => pair.join('=')).join(' ')}`] : [];
  return [`FROM ${base}`, ...steps, ...env, ...instruction('ENTRYPOINT', plan.entrypoint)];
}
