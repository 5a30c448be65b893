import { readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import type Dockerode from 'dockerode';
import { HotfnError } from '../../../../common';
import { statusOf } from '../../../../engine';

/**
 * The engine mounts paths of its own host. If the agent runs in one of this engine's containers,
 * `folder` has another path there, which that container's mounts reveal.
 */
export async function hostPathOf(docker: Dockerode, folder: string): Promise<string> {
  const mounts = await readFile('/proc/self/mountinfo', 'utf8').catch(() => '');
  // The engine binds /etc/hostname from a folder named after the container.
  const id = /\/([0-9a-f]{64})\/(?:userdata\/)?hostname \/etc\/hostname /.exec(mounts)?.[1];
  if (!id) return folder;
  let self: Dockerode.ContainerInspectInfo;
  try {
    self = await docker.getContainer(id).inspect();
  } catch (error) {
    if (statusOf(error) === 404) return folder;
    throw error;
  }
  const [mount] = self.Mounts.filter(
    ({ Source, Destination }) => Source && `${folder}/`.startsWith(join(Destination, '/')),
  ).sort((a, b) => b.Destination.length - a.Destination.length);
  if (mount) return join(mount.Source, relative(mount.Destination, folder));
  const message = `the agent runs in a container, so ${folder} must be on a volume that its functions can share`;
  throw new HotfnError('unavailable', message);
}
