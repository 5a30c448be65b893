import { Api } from '../api/client';
import type { System } from '../api/types';
import type { ImageOptions } from './image/builder';
import { buildImage } from './image/image';
import { pushImage } from './image/local-builder';
import { imageName, requireRegistry } from './image/name';
import { prepareSource } from './programs/steps';
import { type OutputOptions, printResult, warn } from '../output';
import { Progress } from '../progress';
import { nextVersion, writeVersion } from '../project/bump';
import { loadFunction } from '../project/func-file';

export interface PushOptions extends OutputOptions {
  registry?: string;
  verbose?: boolean;
}

export interface BuildOptions extends PushOptions, ImageOptions {}

export interface BumpOptions extends OutputOptions {
  major?: boolean;
  minor?: boolean;
}

const AGENT_WAIT_MS = 2000;

export async function build(dir: string, options: BuildOptions): Promise<void> {
  const fn = loadFunction(dir, { warn });
  const image = imageName(fn, options.registry);
  const progress = new Progress(options);
  const source = await prepareSource(fn, progress);
  const agentPlatform = options.platform ? undefined : await askPlatform();
  await buildImage(source, image, { ...options, agentPlatform, progress });
  printResult(options, { image }, `Built ${image}`);
}

/** A build needs no agent, so one that does not answer is no error. */
async function askPlatform(): Promise<string | undefined> {
  try {
    const api = new Api(process.env, AbortSignal.timeout(AGENT_WAIT_MS));
    return (await api.get<System>('/v2/system')).platform;
  } catch {
    return undefined;
  }
}

export async function push(dir: string, options: PushOptions): Promise<void> {
  const image = imageName(loadFunction(dir, { warn }), options.registry);
  requireRegistry(image);
  await pushImage(image, new Progress(options));
  printResult(options, { image }, `Pushed ${image}`);
}

export function bump(dir: string, options: BumpOptions): void {
  const fn = loadFunction(dir, { warn });
  const version = nextVersion(fn, options.major ? 'major' : options.minor ? 'minor' : 'patch');
  writeVersion(fn, version);
  printResult(options, { version }, `Bumped ${fn.name} to ${version}`);
}
