import { ensureRuntimeImage, RUNTIME_IMAGES, RUNTIME_NAMES } from '../../engine';
import { findEngine } from './image/engine';
import { CliError } from '../errors';
import { type OutputOptions, printTable, say } from '../output';

export interface ImagesOptions extends OutputOptions {
  fromHost?: boolean;
}

export async function buildImages(names: string[], options: ImagesOptions): Promise<void> {
  const runtimes = (names.length > 0 ? names : RUNTIME_IMAGES).map((name) => {
    const runtime = RUNTIME_NAMES.find((known) => known === name);
    if (runtime) return runtime;
    throw new CliError(`"${name}" is not one of the runtime images: ${RUNTIME_NAMES.join(', ')}`);
  });
  const { docker } = await findEngine();
  const built = [];
  for (const runtime of runtimes) {
    const settings = { fromHost: options.fromHost, rebuild: true, onProgress: say };
    const { name, id, hostBase } = await ensureRuntimeImage(docker, runtime, settings);
    built.push({ runtime, image: name, id, base: hostBase ? 'host' : 'official' });
  }
  printTable(options, built, {
    RUNTIME: ({ runtime }) => runtime,
    IMAGE: ({ image }) => image,
    BASE: ({ base }) => base,
  });
}
