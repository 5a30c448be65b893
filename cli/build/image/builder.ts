import type { ensureRuntimeImage, RuntimeName } from '../../../engine';
import type { ImageTarget } from '../../../engine/builds';
import type { Step } from '../../progress';
import type { BuiltImage } from '../cache';
import type { InstallOptions, InstallSite } from '../dependencies/installer';
import type { Files } from '../source/files';
import type { OwnSource } from '../source/source';
import type { PlatformOptions } from './platform';

export interface ImageOptions extends PlatformOptions {
  cache?: boolean;
  buildArg?: string[];
  verbose?: boolean;
}

export interface BuildOptions extends ImageOptions, InstallOptions {
  /** Sees the engine's output. Whoever gives this removes the image again, so `prune` is not told. */
  onOutput?: (line: string) => void;
}

/** The user's own folder and Dockerfile, or a Dockerfile of ours. */
export type Context = { files: Files } & (
  { folder: string } | { dockerfile: string[]; isOffline?: boolean }
);

export type Base = Awaited<ReturnType<typeof ensureRuntimeImage>>;

/** Does the parts of a build that need an engine: this machine's, or the agent's. */
export interface Builder {
  /** As `linux/amd64`. */
  platform: string;
  ensureRuntime(runtime: RuntimeName, onProgress: (line: string) => void): Promise<Base>;
  installSite(source: OwnSource, base: Base, options: BuildOptions): InstallSite;
  /** The name of the layer of dependencies that has this hash, if it has been built. */
  findDependencies(key: string): Promise<string | undefined>;
  build(
    target: ImageTarget,
    context: Context,
    options: BuildOptions,
    step: Step,
  ): Promise<BuiltImage>;
}
