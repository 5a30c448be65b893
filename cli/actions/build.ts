import { buildImage, type ImageOptions, pushImage } from '../build/image';
import { imageName, requireRegistry } from '../build/image-name';
import { runBuildSteps } from '../build/steps';
import { type OutputOptions, printResult, warn } from '../output';
import { nextVersion, writeVersion } from '../project/bump';
import { loadFunction } from '../project/func-file';

export interface PushOptions extends OutputOptions {
  registry?: string;
}

export interface BuildOptions extends PushOptions, ImageOptions {}

export interface BumpOptions extends OutputOptions {
  major?: boolean;
  minor?: boolean;
}

export async function build(dir: string, options: BuildOptions): Promise<void> {
  const fn = loadFunction(dir, { warn });
  const image = imageName(fn, options.registry);
  await runBuildSteps(fn);
  await buildImage(fn, image, options);
  printResult(options, { image }, `Built ${image}`);
}

export async function push(dir: string, options: PushOptions): Promise<void> {
  const image = imageName(loadFunction(dir, { warn }), options.registry);
  requireRegistry(image);
  await pushImage(image);
  printResult(options, { image }, `Pushed ${image}`);
}

export function bump(dir: string, options: BumpOptions): void {
  const fn = loadFunction(dir, { warn });
  const version = nextVersion(fn, options.major ? 'major' : options.minor ? 'minor' : 'patch');
  writeVersion(fn, version);
  printResult(options, { version }, `Bumped ${fn.name} to ${version}`);
}
