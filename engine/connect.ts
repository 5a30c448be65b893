import type Dockerode from 'dockerode';
import { HotfnError, messageOf } from '../common';
import { findAddress } from './address';

/** The API versions that we are written for: Docker 19.03 to 29, and Podman's compatible API. */
const OLDEST = 40;
const NEWEST = 44;

export interface Engine {
  docker: Dockerode;
  version: Dockerode.DockerVersion;
  host: string;
}

/** Finds the engine as the docker client would, and agrees on an API version with it. */
export async function connectEngine(): Promise<Engine> {
  const { host, options: address } = await findAddress();
  // It takes longer to load than a bump, or a deploy to the process driver, takes to run.
  const { default: Dockerode } = await import('dockerode');
  let version: Dockerode.DockerVersion;
  try {
    version = await new Dockerode({ ...address, timeout: 10_000 }).version();
  } catch (cause) {
    const message = `cannot reach Docker at ${host}: ${messageOf(cause)}`;
    throw new HotfnError('unavailable', message, { cause });
  }
  const docker = new Dockerode({ ...address, version: `v${chooseApiVersion(version)}` });
  return { docker, version, host };
}

export function chooseApiVersion(engine: { ApiVersion: string; MinAPIVersion?: string }): string {
  const minor = (version = '1.0'): number => Number(version.split('.')[1]);
  if (!(minor(engine.ApiVersion) >= OLDEST)) {
    const message = `the engine’s API is ${engine.ApiVersion}, and hotfn needs 1.${OLDEST} or later`;
    throw new HotfnError('unavailable', message);
  }
  return `1.${Math.max(minor(engine.MinAPIVersion), Math.min(NEWEST, minor(engine.ApiVersion)))}`;
}

/** Fails if the engine has no network of this name, since no function could then start. */
export async function checkNetwork(docker: Dockerode, name: string | undefined): Promise<void> {
  if (!name || /^(none|isolated|host|default|bridge)$|:/.test(name)) return;
  const networks = await docker.listNetworks({ abortSignal: AbortSignal.timeout(5000) });
  if (networks.some(({ Name, Id }) => Name === name || Id.startsWith(name))) return;
  // A Swarm worker lists an overlay network only while a container is in it, so it cannot tell.
  const { Swarm } = (await docker.info()) as {
    Swarm?: { LocalNodeState: string; ControlAvailable: boolean };
  };
  if (Swarm?.LocalNodeState === 'active' && !Swarm.ControlAvailable) return;
  throw new HotfnError('unavailable', `the engine has no network ${name}, which --network names`);
}

/** The engine's own words, without dockerode's prefix. */
export function reasonOf(error: unknown): string {
  const { json } = Object(error) as { json?: { message?: string } | null };
  return (json?.message ?? messageOf(error).replace(/^\(HTTP code \d+\).*? - /, '')).trim();
}

/** The engine's HTTP status; `undefined` if it did not answer. */
export function statusOf(error: unknown): number | undefined {
  return (Object(error) as { statusCode?: number }).statusCode;
}

/** Whether the engine is unavailable, stopping or out of room, so that the same request may succeed later. */
export function isEngineUnavailable(error: unknown): boolean {
  const { code } = Object(error) as NodeJS.ErrnoException;
  if (statusOf(error) === undefined && typeof code === 'string') return true;
  return /no space left|shutting down|transport is closing|context canceled/i.test(reasonOf(error));
}

export function isPodman({ version }: Engine): boolean {
  return version.Components?.some(({ Name }) => Name.startsWith('Podman')) ?? false;
}
