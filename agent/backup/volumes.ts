import fs from 'node:fs';
import { join } from 'node:path';
import type { App } from '../../common';
import { VolumeArchives } from '../drivers/docker/volumes/archives';
import type { VolumeRef } from '../drivers/driver';
import { createPrivate, pathOfVolume } from './archive';

export interface SavedVolumes {
  saved: VolumeRef[];
  /** As `app/name`: those that this engine does not have. */
  absent: string[];
}

/** Writes the apps' volumes under `folder`. Without any, it needs no engine. */
export async function saveVolumes(apps: App[], folder: string): Promise<SavedVolumes> {
  const result: SavedVolumes = { saved: [], absent: [] };
  let archives: VolumeArchives | undefined;
  for (const app of apps) {
    for (const { name } of app.volumes ?? []) {
      const volume = { appId: app.id, name };
      archives ??= await VolumeArchives.connect();
      if (await archives.has(volume)) {
        await archives.save(volume, () => createPrivate(join(folder, pathOfVolume(volume))));
        result.saved.push(volume);
      } else result.absent.push(`${app.name}/${name}`);
    }
  }
  return result;
}

/**
 * Checks that the volumes under `folder` can be restored, and gives the way to do that. With `force`, those
 * that the engine has are replaced, after they have been copied to the folder that `aside` gives.
 */
export async function planVolumes(volumes: VolumeRef[], folder: string, force: boolean) {
  const archives = volumes.length > 0 ? await VolumeArchives.connect() : undefined;
  const existing: VolumeRef[] = [];
  for (const volume of volumes) {
    if (!(await archives?.has(volume))) continue;
    if (!force)
      throw new Error(
        `the engine has the volume ${volume.name} already; add --force to replace it`,
      );
    if (await archives?.isInUse(volume))
      throw new Error(
        `a container still has the volume ${volume.name}; start its agent, and stop that with SIGTERM`,
      );
    existing.push(volume);
  }
  return async (aside: () => string): Promise<void> => {
    for (const volume of existing)
      await archives?.save(volume, () => createPrivate(join(aside(), pathOfVolume(volume))));
    for (const volume of volumes)
      await archives?.load(volume, fs.createReadStream(join(folder, pathOfVolume(volume))));
  };
}
