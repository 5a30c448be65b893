import { buffer, text } from 'node:stream/consumers';
import type Dockerode from 'dockerode';
import { extract, pack } from 'tar-stream';
import { HotfnError } from '../../../../common';
import { statusOf } from '../../../../engine';
import type { SandboxSpec, VolumeRef, Volumes } from '../../driver';
import { DEFAULT_USER, engineVolumeName, volumeMount } from '../containers/options';
import type { PodContext } from '../pods/pod';

export const VOLUME_LABEL = 'hotfn.volume';
export const MOUNT_POINT = 'hotfn-volume';

type WithEngine = <T>(use: (context: PodContext) => Promise<T>) => Promise<T>;

/** Keeps each volume as a named volume of the engine's. They carry no agent's label, so no sweep removes them. */
export class DockerVolumes implements Volumes {
  readonly #withEngine: WithEngine;
  readonly #resolve: (image: SandboxSpec['image']) => Promise<SandboxSpec['image']>;

  /** `resolve` gives the image that a sandbox would really run. */
  constructor(
    withEngine: WithEngine,
    resolve: (image: SandboxSpec['image']) => Promise<SandboxSpec['image']>,
  ) {
    this.#withEngine = withEngine;
    this.#resolve = resolve;
  }

  /** Any user may write its top folder, and the first one owns that, as PostgreSQL requires. */
  create(volume: VolumeRef, writer: Pick<SandboxSpec, 'image' | 'user'>): Promise<void> {
    return this.#withEngine(async ({ engine: { docker }, images, containers }) => {
      const HostConfig = { Mounts: [volumeMount(volume, `/${MOUNT_POINT}`)] };
      await images.use(docker, await this.#resolve(writer.image), async (Image) => {
        const Labels = { [VOLUME_LABEL]: volume.name };
        await docker.createVolume({ Name: engineVolumeName(volume), Labels });
        await containers.withFiles(docker, { Image, HostConfig }, async (container) => {
          const owner = await idsOf(container, writer.user ?? DEFAULT_USER);
          const archive = pack();
          archive.entry({ name: MOUNT_POINT, type: 'directory', mode: 0o777, ...owner });
          archive.finalize();
          await container.putArchive(await buffer(archive), { path: '/' });
        });
      });
    });
  }

  exists(volume: VolumeRef): Promise<boolean> {
    return this.#withEngine(({ engine: { docker } }) =>
      docker
        .getVolume(engineVolumeName(volume))
        .inspect()
        .then(
          () => true,
          (error: unknown) => (statusOf(error) === 404 ? false : Promise.reject(error as Error)),
        ),
    );
  }

  sizes(appId: string): Promise<Map<string, number | undefined>> {
    const prefix = engineVolumeName({ appId, name: '' });
    return this.#withEngine(async ({ engine: { docker } }) => {
      const usage = (await docker.df()) as { Volumes: Dockerode.VolumeInspectInfo[] | null };
      const own = (usage.Volumes ?? []).filter(({ Name }) => Name.startsWith(prefix));
      return new Map(
        own.map(({ Name, UsageData }) => [
          Name.slice(prefix.length),
          UsageData && UsageData.Size >= 0 ? UsageData.Size : undefined,
        ]),
      );
    });
  }

  remove(volume: VolumeRef): Promise<void> {
    return this.#withEngine(async ({ engine: { docker } }) => {
      try {
        await removeVolume(docker, volume);
      } catch (error) {
        if (statusOf(error) === 409)
          throw new HotfnError('conflict', `a container still has the volume ${volume.name}`);
        if (statusOf(error) !== 404) throw error;
      }
    });
  }
}

/** The container through which a backup reads or writes a volume. */
export const filesContainerName = (volume: VolumeRef): string =>
  `${engineVolumeName(volume)}-files`;

/** A backup that was killed has left its container, which would keep the volume in use. */
export async function removeVolume(docker: Dockerode, volume: VolumeRef): Promise<void> {
  await docker
    .getContainer(filesContainerName(volume))
    .remove()
    .catch(() => {});
  await docker.getVolume(engineVolumeName(volume)).remove();
}

/** A user's name is looked up in the image. One that is not there fails the start that follows. */
async function idsOf(
  container: Dockerode.Container,
  user: string,
): Promise<{ uid: number; gid: number }> {
  const [name = '', group = ''] = user.split(':');
  let uid = name;
  let gid = group;
  if (!/^\d+$/.test(name)) {
    const lines = (await readFile(container, '/etc/passwd').catch(() => '')).split('\n');
    [, , uid = '', gid = ''] = lines.find((line) => line.startsWith(`${name}:`))?.split(':') ?? [];
  }
  return { uid: Number(uid) || 0, gid: Number(gid) || 0 };
}

async function readFile(container: Dockerode.Container, path: string): Promise<string> {
  const archive = extract();
  archive.end(await buffer(await container.getArchive({ path })));
  for await (const entry of archive) return text(entry);
  return '';
}
