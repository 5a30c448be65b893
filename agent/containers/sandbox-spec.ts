import type { Config, ContainerSpec, Target } from '../../common';
import type { SandboxSpec } from '../drivers/driver';
import { formats } from '../formats';
import { MARKER } from '../telemetry/container-log';

export type Identity = Pick<SandboxSpec, 'name' | 'owner' | 'network'>;

export function identityOf({ app, fn, revision }: Target): Identity {
  const network = revision.spec.network ?? app.network;
  return { name: `${app.name}-${fn.name}`, owner: fn.id, network };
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
