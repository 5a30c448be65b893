import type Dockerode from 'dockerode';
import { HotfnError, type ImagePin, LIMITS } from '../common';
import { credentialsFor, DOCKER_HUB, registryOf } from './client-config';
import { isEngineUnavailable, reasonOf, statusOf } from './connect';
import { followProgress, type ProgressEvent } from './progress';

type Listener = (event: ProgressEvent) => void;

const PUBLIC_REGISTRY = /(^|\.)(ghcr\.io|gcr\.io|quay\.io|ecr\.aws|mcr\.microsoft\.com)$/;

/** Whether public registries are to be left alone. */
export const isOffline = (): boolean => process.env.HOTFN_OFFLINE === '1';

export const isOnDockerHub = (name: string): boolean => registryOf(name) === DOCKER_HUB;

export async function findImage(docker: Dockerode, name: string): Promise<ImagePin | undefined> {
  try {
    const { Id, RepoDigests } = await docker.getImage(name).inspect();
    const digest = RepoDigests?.find((one) => repositoryOf(one) === repositoryOf(name));
    return digest ? { id: Id, digest } : { id: Id };
  } catch (error) {
    if (statusOf(error) === 404) return undefined;
    if (statusOf(error) === undefined) throw error;
    throw new HotfnError('image_unavailable', `cannot use the image ${name}: ${reasonOf(error)}`);
  }
}

function repositoryOf(name: string): string {
  return name.replace(/@.*/, '').replace(/:[^/]*$|^docker\.io\/(library\/)?/g, '');
}

export class Puller {
  readonly #pulls = new Map<string, { done: Promise<ImagePin>; listeners: Set<Listener> }>();

  pull(docker: Dockerode, name: string, onProgress?: Listener): Promise<ImagePin> {
    let pull = this.#pulls.get(name);
    if (!pull) {
      const listeners = new Set<Listener>();
      const done = pullImage(docker, name, (event) => listeners.forEach((tell) => tell(event)));
      pull = { done: done.finally(() => this.#pulls.delete(name)), listeners };
      this.#pulls.set(name, pull);
    }
    if (onProgress) pull.listeners.add(onProgress);
    return pull.done;
  }
}

export async function pullImage(
  docker: Dockerode,
  name: string,
  onProgress?: Listener,
): Promise<ImagePin> {
  const abortSignal = AbortSignal.timeout(LIMITS.pullMs);
  try {
    const isPublic = isOnDockerHub(name) || PUBLIC_REGISTRY.test(registryOf(name));
    if (isPublic && isOffline()) throw new Error('HOTFN_OFFLINE is set');
    const authconfig = await credentialsFor(name);
    await followProgress(await docker.pull(name, { authconfig, abortSignal }), onProgress);
    const pin = await findImage(docker, name);
    if (!pin) throw new Error('the pull ended early');
    return pin;
  } catch (error) {
    if (abortSignal.aborted) {
      throw new HotfnError('pull_timeout', `pulling ${name} took over ${LIMITS.pullMs / 1000} s`);
    }
    const code = isEngineUnavailable(error) ? 'unavailable' : 'image_unavailable';
    throw new HotfnError(code, `cannot pull the image ${name}: ${reasonOf(error)}`);
  }
}
