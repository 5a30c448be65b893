import { type Config, type ContainerSpec, joinsAppNetwork, type Target } from '../../common';
import type { SandboxSpec } from '../drivers/driver';
import { formats } from '../formats';
import { MARKER } from '../telemetry/container-log';
import { keepsOutput } from './output';

export type Identity = Pick<SandboxSpec, 'name' | 'owner' | 'network' | 'appNetwork'>;

const DEFAULT_PORT = 8080;

export function identityOf(target: Target): Identity {
  const { app, fn, revision } = target;
  const network = revision.spec.network ?? app.network;
  const alias = revision.spec.format === 'worker' ? fn.name : undefined;
  const appNetwork = joinsAppNetwork(target) ? { appId: app.id, alias } : undefined;
  return { name: `${app.name}-${fn.name}`, owner: fn.id, network, appNetwork };
}

export function sandboxSpec(
  spec: ContainerSpec,
  identity: Identity,
  image: SandboxSpec['image'],
  variables: Config,
): SandboxSpec {
  const { memory, cpus, tmpfs_size, port, user, writable } = spec;
  const { io } = formats[spec.format];
  // Python would keep what a call prints in a buffer, until later calls had filled it.
  const env = { PYTHONUNBUFFERED: '1', ...variables, FN_CALL_MARKER: MARKER };
  return { ...identity, image, env, io, memory, cpus, tmpfs_size, port, user, writable };
}

/** What a function with an image of its own has besides. */
export function programOf({ app, revision, key }: Target): Partial<SandboxSpec> {
  const { spec } = revision;
  const volumes = spec.volumes?.map(({ name, path }) => ({ appId: app.id, name, path }));
  const purpose = { revisionId: revision.id, key };
  const program = { command: spec.entrypoint, args: spec.cmd, volumes, purpose };
  if (!keepsOutput(spec)) return program;
  // A worker may listen on any port, and on the engine's default network every app could reach that.
  const background = { ...program, keepsOutput: true, defaultNetwork: 'isolated' };
  if (!spec.healthcheck?.path) return background;
  const isPortOpen = joinsAppNetwork({ app, revision });
  return { ...background, io: 'port', port: spec.port ?? DEFAULT_PORT, isPortOpen };
}
