import type Dockerode from 'dockerode';
import { findImage } from '../images';
import { followProgress } from '../progress';
import { packTar } from './tar';

const IMAGE = { repo: 'hotfn/empty', tag: '1' };

/** An image for containers that never start, which any engine can have with no registry. Gives its name. */
export async function emptyImage(docker: Dockerode): Promise<string> {
  const name = `${IMAGE.repo}:${IMAGE.tag}`;
  if (await findImage(docker, name)) return name;
  const archive = packTar(new Map([['empty', { data: Buffer.alloc(0), mode: 0o644 }]]));
  await followProgress(await docker.importImage(archive, IMAGE));
  return name;
}
