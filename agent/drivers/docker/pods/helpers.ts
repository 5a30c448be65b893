import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import type Dockerode from 'dockerode';
import { HotfnError } from '../../../../common';
import { HOLDER_PROGRAM, packagePath } from '../../../../engine';
import type { Sandbox, SandboxSpec } from '../../driver';
import type { SocketFolder } from '../../socket-folder';
import { containerOptions, type Placement } from '../containers/options';

// A server's container joins the network of a relay, which listens on the unix socket in its place.
// So no port is published, and the agent needs no route to the container. See images/relay.
// For a Lambda runtime the relay works the other way round, from a port to the agent's socket.

/** Enough for the buffers of 1,000 connections that are all stalled in both directions. */
const RELAY_MEMORY = 256;
/** The engine's least, and the room that its runtime needs to start a container. */
const HOLDER_MEMORY = 16;

/** Where Lambda itself serves the Runtime API. */
export const RUNTIME_API_PORT = 9001;

/** It is read now, because an upgrade may replace the file while this agent runs. */
const RELAY_SCRIPT = readFileSync(packagePath('images/relay/relay.py'), 'utf8');

export function needsRelay({ io }: Pick<SandboxSpec, 'io'>): boolean {
  return io === 'port' || io === 'runtime-api';
}

/** A holder only keeps a prepared network open. */
export function holderOptions(
  owner: string,
  placement: Placement,
): Dockerode.ContainerCreateOptions {
  const spec = { owner, io: 'socket', memory: HOLDER_MEMORY, tmpfs_size: 1 } as const;
  const { HostConfig, ...confined } = containerOptions(spec, placement);
  return {
    ...confined,
    Entrypoint: [HOLDER_PROGRAM],
    // It handles no signal, and would hold up the engine's shutdown.
    StopSignal: 'SIGKILL',
    HostConfig: { ...HostConfig, Init: false },
  };
}

export function relayOptions(
  owner: string,
  { port, isOpen, to }: { port: number; isOpen: boolean; to: 'server' | 'agent' },
  socketPath: string,
  placement: Placement,
): Dockerode.ContainerCreateOptions {
  const { network } = placement;
  if (network === 'host' || network?.startsWith('container:')) {
    const message = `${to === 'server' ? 'a server' : 'a Lambda runtime'} needs a network of its own, which --network ${network} does not give`;
    throw new HotfnError('start_failed', message, { agentSpecific: true });
  }
  // It gives up root, and these capabilities with it, before the server starts.
  const spec = {
    owner: `relay-${owner}`,
    io: 'socket',
    user: '0:0',
    memory: RELAY_MEMORY,
    tmpfs_size: 1,
  } as const;
  const options = containerOptions(spec, placement);
  const access = isOpen || network === 'none' ? 'open' : 'closed';
  return {
    ...options,
    Entrypoint: ['python3', '-I', '-S', '-c', RELAY_SCRIPT, socketPath, String(port), access, to],
    OpenStdin: true,
    StdinOnce: true,
    // Many servers bind `localhost`, and without this the engine writes no /etc/hosts.
    NetworkDisabled: false,
    HostConfig: {
      ...options.HostConfig,
      CapAdd: ['NET_ADMIN', 'SETUID', 'SETGID'],
      Init: false,
      // So that a server may listen on port 80. Docker does this unasked, and Podman does not.
      Sysctls: { 'net.ipv4.ip_unprivileged_port_start': '0' },
    },
  };
}

/** Resolves once the server may start, and keeps the folder told where else it listens. */
export function followRelay(relay: Sandbox, folder?: SocketFolder): Promise<void> {
  let errors = '';
  relay.stderr.on('data', (chunk: Buffer) => (errors = (errors + chunk.toString()).slice(-500)));
  return new Promise((resolve, reject) => {
    createInterface({ input: relay.stdout }).on('line', (line) => {
      const [word, ...ports] = line.split(' ');
      if (word === 'ready') resolve();
      else if (folder) folder.otherPorts = ports.slice(0, 8).map(Number);
    });
    void relay.exited.then(() => {
      const message = `the relay to ${folder ? 'the server’s port' : 'the Runtime API'} did not start: ${errors.trim() || 'it was stopped'}`;
      reject(
        errors
          ? new HotfnError('start_failed', message, { agentSpecific: true })
          : new HotfnError('unavailable', message),
      );
    });
  });
}
