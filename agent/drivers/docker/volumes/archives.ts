import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type Dockerode from 'dockerode';
import { connectEngine, emptyImage, statusOf } from '../../../../engine';
import type { VolumeRef } from '../../driver';
import { AGENT_LABEL, engineVolumeName, volumeMount } from '../containers/options';
import { filesContainerName, MOUNT_POINT, removeVolume, VOLUME_LABEL } from './volumes';

const TRIES = 5;
/** Less than the life of any container. */
const WATCH_MS = 50;

/** Copies volumes out of an engine and into one, as tar streams, for backups. It needs no agent. */
export class VolumeArchives {
  readonly #docker: Dockerode;

  private constructor(docker: Dockerode) {
    this.#docker = docker;
  }

  static async connect(): Promise<VolumeArchives> {
    return new VolumeArchives((await connectEngine()).docker);
  }

  async has(volume: VolumeRef): Promise<boolean> {
    try {
      await this.#docker.getVolume(engineVolumeName(volume)).inspect();
      return true;
    } catch (error) {
      if (statusOf(error) === 404) return false;
      throw error;
    }
  }

  async isInUse(volume: VolumeRef): Promise<boolean> {
    return (await this.#usersOf(volume)).length > 0;
  }

  /**
   * Copies a volume as it was at one moment, by pausing the containers that have it meanwhile. A database
   * then finds it as after a power cut, and recovers. If another container starts, the copy is made again.
   */
  save(volume: VolumeRef, open: () => Writable): Promise<void> {
    return this.#withFiles(volume, async (files) => {
      for (let tried = 0; tried < TRIES; tried++) {
        const running = (await this.#usersOf(volume)).filter(({ State }) => State === 'running');
        const isStill = await whileFrozen(running, async () => {
          let isCopying = true;
          let isUndisturbed = true;
          const watch = async (): Promise<void> => {
            isUndisturbed &&= (await this.#usersOf(volume)).every(
              ({ State }) => State !== 'running',
            );
          };
          await watch();
          const copy = files
            .getArchive({ path: `/${MOUNT_POINT}` })
            .then((archive) => pipeline(archive, open()))
            .finally(() => (isCopying = false));
          while (isCopying) await Promise.race([copy, sleep(WATCH_MS)]).then(watch);
          await copy;
          return isUndisturbed;
        });
        if (isStill) return;
      }
      throw new Error(`containers kept starting on the volume ${volume.name} while it was copied`);
    });
  }

  /** Replaces any volume of that name. */
  async load(volume: VolumeRef, archive: Readable): Promise<void> {
    const Name = engineVolumeName(volume);
    if (await this.has(volume)) await removeVolume(this.#docker, volume);
    await this.#docker.createVolume({ Name, Labels: { [VOLUME_LABEL]: volume.name } });
    await this.#withFiles(volume, (files) => files.putArchive(archive, { path: '/' }));
  }

  #usersOf(volume: VolumeRef): Promise<Dockerode.ContainerInfo[]> {
    const filters = { volume: [engineVolumeName(volume)], label: [AGENT_LABEL] };
    return this.#docker.listContainers({ all: true, filters });
  }

  /** The container never starts. If this process is killed, the next use of the volume removes it. */
  async #withFiles<T>(
    volume: VolumeRef,
    use: (files: Dockerode.Container) => Promise<T>,
  ): Promise<T> {
    const docker = this.#docker;
    const name = filesContainerName(volume);
    const remove = (): Promise<unknown> =>
      docker
        .getContainer(name)
        .remove()
        .catch(() => {});
    await remove();
    const HostConfig = { Mounts: [volumeMount(volume, `/${MOUNT_POINT}`)], NetworkMode: 'none' };
    const files = await docker.createContainer({
      name,
      Image: await emptyImage(docker),
      Entrypoint: ['none'],
      HostConfig,
    });
    return use(files).finally(remove);
  }
}

async function whileFrozen<T>(
  containers: Dockerode.ContainerInfo[],
  work: () => Promise<T>,
): Promise<T> {
  if (containers.length === 0) return work();
  const args = [join(__dirname, 'freezer.js'), ...containers.map(({ Id }) => Id)];
  const freezer = spawn(process.execPath, args, {
    stdio: ['pipe', 'pipe', 'inherit'],
    detached: true,
  });
  const ended = once(freezer, 'close');
  try {
    await Promise.race([once(freezer.stdout, 'data'), ended]);
    return await work();
  } finally {
    freezer.stdin.destroy();
    await ended;
  }
}
