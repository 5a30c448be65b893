import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { Api } from '../../api/client';
import { CliError } from '../../errors';
import type { BuiltImage } from '../cache';
import { containerTarget, installScript } from '../dependencies/in-container';
import { failureOf } from '../dependencies/installer';
import type { Builder, BuildOptions, Context } from '../image/builder';
import { buildImage } from '../image/image';
import { imageName } from '../image/name';
import { platformFlags } from '../image/platform';
import type { Files } from '../source/files';
import { IgnoreFile } from '../source/ignore-file';
import type { Source } from '../source/source';
import { BuildSession, StepError } from './session';
import { unpack } from './unpack';

/** Builds a function on the agent's engine, and gives the name that the agent gave its image. */
export async function buildOnAgent(
  source: Source,
  app: string,
  options: BuildOptions & { api: Api },
): Promise<string> {
  const { api, progress, agentPlatform = '' } = options;
  if (platformFlags(options, agentPlatform).length > 0)
    throw new CliError(`the agent builds only for its own platform, ${agentPlatform}`);
  const name = imageName({ ...source.fn, repository: source.fn.name });
  const session = await BuildSession.open(api, app, progress);
  try {
    return (await buildImage(source, name, options, agentBuilder(session, agentPlatform))).name;
  } finally {
    session.close();
  }
}

function agentBuilder(session: BuildSession, platform: string): Builder {
  return {
    platform,
    ensureRuntime: (runtime, log) => session.request({ type: 'runtime', runtime }, log),
    async findDependencies(dependencies) {
      const request = { type: 'find', dependencies } as const;
      return (await session.request<{ name?: string }>(request, () => {})).name;
    },
    installSite({ runtime, dependencies }, base, { buildArg }) {
      const toolchain = dependencies?.toolchain?.image;
      return {
        name: `agent ${platform} ${toolchain ?? base.name}`,
        target: containerTarget(platform.split('/')[1] ?? '', runtime),
        async run(job, folder, { log }) {
          const script = installScript(job);
          const variables = { ...job.env, ...variablesOf(buildArg) };
          await session
            .request({ type: 'install', runtime, toolchain, script, variables }, log, job.files)
            .catch(explain(failureOf(job)));
          rmSync(folder, { recursive: true });
          mkdirSync(folder);
          await unpack(session.receiveArchive(), folder);
        },
      };
    },
    build(target, context, { buildArg, cache }, { log }) {
      const { files, dockerfile } = contentsOf(context);
      const isOffline = 'isOffline' in context && context.isOffline === true;
      const settings = { variables: variablesOf(buildArg), usesCache: cache !== false, isOffline };
      return session
        .request<BuiltImage>({ type: 'image', target, dockerfile, ...settings }, log, files)
        .catch(explain('the build on the agent failed'));
    },
  };
}

function contentsOf(context: Context): { files: Files; dockerfile: string } {
  if (!('folder' in context))
    return { files: context.files, dockerfile: context.dockerfile.join('\n') };
  const { ignores } = new IgnoreFile(context.folder);
  return {
    files: new Map([...context.files].filter(([path]) => !ignores(path))),
    dockerfile: readFileSync(join(context.folder, 'Dockerfile'), 'utf8'),
  };
}

/** As with `docker`, a name alone takes its value from the environment. */
function variablesOf(buildArgs: string[] = []): Record<string, string> {
  const pairs = buildArgs.flatMap((text): [string, string][] => {
    const [name = '', value = process.env[name]] = text.split(/=(.*)/s);
    return value === undefined ? [] : [[name, value]];
  });
  return Object.fromEntries(pairs);
}

function explain(failure: string): (error: unknown) => never {
  return (error) => {
    throw error instanceof StepError ? new CliError(`${failure}: ${error.message}`) : error;
  };
}
