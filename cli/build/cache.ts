import { mkdirSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Engine } from '../../engine';
import { hashOf } from './source/files';

/** Where the CLI keeps process copies, finished installs, and its list of the images that it built. */
export function cacheFolder(name: 'functions' | 'dependencies' | 'images'): string {
  return resolve(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'hotfn', name);
}

export interface BuiltImage {
  name: string;
  id: string;
}

/** A file for each image that was built on this engine. A label would pass to images built on ours. */
export function builtImagesFolder({ host }: Engine): string {
  return join(cacheFolder('images'), hashOf(host));
}

/** Without a writable cache the build still counts, and `prune` leaves its image alone. */
export function noteBuiltImage(engine: Engine, image: BuiltImage): void {
  try {
    mkdirSync(builtImagesFolder(engine), { recursive: true });
    writeFileSync(join(builtImagesFolder(engine), hashOf(image)), JSON.stringify(image));
  } catch {
    // As above.
  }
}
