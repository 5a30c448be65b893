import { availableParallelism } from 'node:os';
import type Dockerode from 'dockerode';
import { type Config, LIMITS, MB } from '../../../../common';
import type { Resources, SandboxSpec, VolumeRef } from '../../driver';
import { KEPT_LOG } from './engine-log';

export const AGENT_LABEL = 'hotfn.agent';
export const OWNER_LABEL = 'hotfn.owner';
export const SOCKET_MOUNT = '/tmp/iofs';
export const AGENT_SOCKET_MOUNT = '/tmp/hotfn';
export const DEFAULT_USER = '1000:1000';
const CPU_PERIOD_US = 100_000;

export interface Mount {
  /** The folder's path on the engine's host. */
  source: string;
  target: string;
  readOnly?: boolean;
}

export interface Placement {
  agentId: string;
  allowNewPrivileges: boolean;
  /** Podman refuses to give a tmpfs an owner. */
  canOwnTmpfs: boolean;
  network: string | undefined;
  /** Its name on that network. */
  alias?: string;
  mounts: Mount[];
  env: Config;
}

export type Confinement = Omit<SandboxSpec, 'image' | 'env' | 'name'>;

/** Everything that confines a function is here. */
export function containerOptions(
  spec: Confinement,
  { agentId, allowNewPrivileges, canOwnTmpfs, network, alias, mounts, env }: Placement,
): Dockerode.ContainerCreateOptions {
  const { volumes = [] } = spec;
  const stdin = spec.io === 'stdin';
  const fileBytes = Math.max(1, spec.tmpfs_size) * MB;
  // No file can outgrow /tmp, not even in the socket folder, which is on the host's disk.
  const fileSize = { Name: 'fsize', Soft: fileBytes + 1, Hard: fileBytes + 1 };
  // Where the image has the folder, runc before 1.1.8 keeps that folder's mode. Its owner can still write.
  const uid = canOwnTmpfs && /^(\d+)(:|$)/.exec(spec.user ?? DEFAULT_USER)?.[1];
  const tmpfs = `rw,exec,nosuid,nodev,mode=1777,size=${spec.tmpfs_size}m${uid ? `,uid=${uid}` : ''}`;
  const folders = ['/tmp', ...(spec.writable ?? [])]
    .map((path) => path.replace(/\/+$/, ''))
    .filter((folder) => !volumes.some(({ path }) => path === folder));
  // The limit would hold for the files in a volume too.
  const hasFileLimit = spec.io === 'socket' && volumes.length === 0;
  const { Binds, Mounts = [] } = bindMounts(mounts);
  // Otherwise .NET 7 to 9 grow a file in memory to 2 TB, and the limit kills them.
  const defaults = hasFileLimit && { DOTNET_EnableWriteXorExecute: '0' };
  return {
    Env: Object.entries({ ...defaults, ...env }).map(([name, value]) => `${name}=${value}`),
    Labels: { [AGENT_LABEL]: agentId, [OWNER_LABEL]: spec.owner },
    User: spec.user ?? DEFAULT_USER,
    OpenStdin: stdin,
    StdinOnce: stdin,
    Tty: spec.terminal !== undefined,
    // With the network `none` alone, the engine still spends most of a start setting it up.
    NetworkDisabled: network === 'none',
    ...(alias &&
      network && { NetworkingConfig: { EndpointsConfig: { [network]: { Aliases: [alias] } } } }),
    Healthcheck: { Test: ['NONE'] },
    HostConfig: {
      ...resourceLimits(spec),
      PidsLimit: LIMITS.pids,
      Ulimits: [{ Name: 'core', Soft: 0, Hard: 0 }, ...(hasFileLimit ? [fileSize] : [])],
      ReadonlyRootfs: true,
      Tmpfs: Object.fromEntries(folders.map((path) => [path, tmpfs])),
      CapDrop: ['ALL'],
      SecurityOpt: allowNewPrivileges ? [] : ['no-new-privileges'],
      Init: true,
      NetworkMode: network,
      // The agent keeps the log. The engine would also write every stdout reply to disk.
      LogConfig: spec.keepsOutput ? KEPT_LOG : { Type: 'none', Config: {} },
      Binds,
      Mounts: [...Mounts, ...volumes.map((volume) => volumeMount(volume, volume.path))],
    },
  };
}

export const engineVolumeName = ({ appId, name }: VolumeRef): string => `hotfn-${appId}-${name}`;

/** Without `NoCopy`, the engine would give an empty volume the owner of the image's folder. */
export function volumeMount(volume: VolumeRef, path: string): Dockerode.MountSettings {
  const VolumeOptions = { NoCopy: true } as Dockerode.MountSettings['VolumeOptions'];
  return { Type: 'volume', Source: engineVolumeName(volume), Target: path, VolumeOptions };
}

export function resourceLimits({ memory, cpus }: Resources): Dockerode.HostConfig {
  const limits = { Memory: memory * MB, MemorySwap: memory * MB };
  if (!cpus) return limits;
  const cores = Math.min(parseInt(cpus) / 1000, availableParallelism());
  return { ...limits, CpuPeriod: CPU_PERIOD_US, CpuQuota: Math.round(cores * CPU_PERIOD_US) };
}

/** Only `Binds` can relabel for SELinux, and only `Mounts` can take a path with a colon. */
function bindMounts(mounts: Mount[]): Dockerode.HostConfig {
  if (!mounts.some(({ source }) => source.includes(':'))) {
    return {
      Binds: mounts.map(
        ({ source, target, readOnly }) => `${source}:${target}:${readOnly ? 'ro,z' : 'z'}`,
      ),
    };
  }
  return {
    Mounts: mounts.map(({ source, target, readOnly = false }) => ({
      Type: 'bind',
      Source: source,
      Target: target,
      ReadOnly: readOnly,
    })),
  };
}
