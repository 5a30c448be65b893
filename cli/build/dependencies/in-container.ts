import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { posix } from 'node:path';
import {
  type Engine,
  ensureInstallImage,
  pullIfMissing,
  READ_OS_RELEASE,
  resolveRuntime,
  type RuntimeName,
} from '../../../engine';
import { INSTALL_FOLDER } from '../../../engine/builds';
import { CliError } from '../../errors';
import type { Step } from '../../progress';
import { docker } from '../image/engine';
import { literal } from '../programs/shell';
import { failureOf, type InstallSite } from './installer';
import type { InstallJob, Target, Toolchain } from './types';

/** Node's names for the architectures that Docker calls otherwise. */
const CPUS: Partial<Record<string, string>> = { amd64: 'x64', ppc64le: 'ppc64', 386: 'ia32' };

/** `arch` is as Docker names it. */
export function containerTarget(arch: string, runtime: RuntimeName): Target {
  const { nodeAbi = '' } = resolveRuntime(runtime);
  return { os: 'linux', cpu: CPUS[arch] ?? arch, libc: 'glibc', nodeAbi };
}

/** A job's commands, for the shell of a container that has its files in INSTALL_FOLDER. */
export function installScript({ commands }: Pick<InstallJob, 'commands'>): string {
  const quote = (words: string[]): string => words.map((word) => literal(word).source).join(' ');
  return commands
    .flatMap(({ cwd, words, withoutProgram = words }) => [
      quote(['cd', posix.join(INSTALL_FOLDER, cwd)]),
      quote(withoutProgram),
    ])
    .join(' && ');
}

/**
 * Installs for the runtime image `base` in a container, and copies the result out. Whatever else the
 * package manager wrote or was given, such as its cache and .npmrc, goes with the container.
 */
export function inContainer(
  engine: Engine,
  runtime: RuntimeName,
  base: string,
  variables: string[] = [],
  toolchain?: Toolchain,
): InstallSite {
  return {
    name: toolchain?.image ?? base,
    target: containerTarget(engine.version.Arch, runtime),
    async run({ commands, env = {}, title }, folder, step) {
      const image = toolchain
        ? await pullToolchain(engine, toolchain, step)
        : await chooseImage(engine, runtime, base, step);
      const script = installScript({ commands });
      const name = `hotfn-install-${randomBytes(6).toString('hex')}`;
      const flags = [...Object.entries(env).map((pair) => pair.join('=')), ...variables].map(
        (pair) => `--env=${pair}`,
      );
      const client = (...args: string[]): Promise<void> =>
        docker(engine, args, { step, failure: failureOf({ title }) });
      try {
        await client('create', `--name=${name}`, ...flags, image, '/bin/sh', '-c', script);
        await client('cp', `${folder}/.`, `${name}:${INSTALL_FOLDER}`);
        await client('start', '--attach', name);
        rmSync(folder, { recursive: true });
        await client('cp', `${name}:${INSTALL_FOLDER}`, folder);
      } finally {
        await engine.docker
          .getContainer(name)
          .remove({ force: true, v: true })
          .catch(() => {});
      }
    },
  };
}

async function pullToolchain(engine: Engine, { image }: Toolchain, step: Step): Promise<string> {
  if (await pullIfMissing(engine.docker, image, { onProgress: step.log })) return image;
  throw new CliError(
    `this machine has no compiler of the right version, and ${image} was not pulled`,
  );
}

/** Most packages need no compiler, so the runtime image stands in where the full one cannot be had. */
async function chooseImage(
  engine: Engine,
  runtime: RuntimeName,
  base: string,
  step: Step,
): Promise<string> {
  const lines: string[] = [];
  await docker(engine, ['run', '--rm', '--network=none', base, '/bin/sh', '-c', READ_OS_RELEASE], {
    step: { ...step, log: (line) => void lines.push(line) },
    failure: failureOf({}),
  }).catch((error: unknown) => {
    lines.forEach(step.log);
    throw error;
  });
  const full = await ensureInstallImage(engine.docker, runtime, lines.join('\n'), step.log);
  step.log(`Installing on ${full ?? `${base}, which has no git and no compiler`}`);
  return full ?? base;
}
