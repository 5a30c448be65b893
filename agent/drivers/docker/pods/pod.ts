import { join, relative } from 'node:path';
import type Dockerode from 'dockerode';
import type { Config } from '../../../../common';
import { type Engine, HOLDER_PROGRAM, isPodman } from '../../../../engine';
import { AGENT_SOCKET_NAME, AgentSocket } from '../../agent-socket';
import type { SandboxSpec } from '../../driver';
import { SocketFolder } from '../../socket-folder';
import {
  AGENT_SOCKET_MOUNT,
  type Confinement,
  containerOptions,
  type Mount,
  type Placement,
  SOCKET_MOUNT,
} from '../containers/options';
import type { Containers, Turn } from '../containers/containers';
import type { ImageStore } from '../images/image-store';
import type { Networks } from './networks';
import { followRelay, relayOptions } from './relay';
import type { DockerSandbox } from '../containers/sandbox';

/** The engine's least, and the room that its runtime needs to start a container. */
const HOLDER_MEMORY = 16;

export interface PodContext {
  engine: Engine;
  containers: Containers;
  images: ImageStore;
  networks: Networks;
  agentId: string;
  allowNewPrivileges: boolean;
  /** The agent's folder for sockets, and its path on the engine's host. */
  socketRoot: string;
  hostRoot: string;
}

export type NetworkSpec = Pick<SandboxSpec, 'io' | 'port' | 'network'>;

/**
 * What surrounds one function's container: its network, the holder or relay that keeps that open,
 * and its folders. It can be opened before the function is known, and goes when the container does.
 */
export class Pod {
  /** Settles if the container that keeps the network open ends. */
  lost = new Promise<unknown>(() => {});
  /** The names of the variables that it has set in the function's container. */
  variables = new Set<string>();
  readonly #context: PodContext;
  readonly #mounts: Mount[] = [];
  readonly #cleanups: (() => Promise<void>)[] = [];
  #network: string | undefined;
  #hostname: string | undefined;
  #sockets: SocketFolder | undefined;
  #relay: DockerSandbox | undefined;
  #closed: Promise<void> | undefined;

  private constructor(context: PodContext) {
    this.#context = context;
  }

  /** With `holds`, the network is set up now, and not when the function's container starts. */
  static async open(
    context: PodContext,
    { io, port = 0, network }: NetworkSpec,
    { holds, ...turn }: Turn & { holds?: boolean },
  ): Promise<Pod> {
    const pod = new Pod(context);
    await pod.#closingOnFailure(async () => {
      const { mode, release } = await context.networks.attach(context.engine, network);
      pod.#network = mode;
      if (release) pod.onClose(release);
      if (io === 'port') await pod.#startRelay(port, turn);
      else if (holds) await pod.#startHolder(turn);
    });
    return pod;
  }

  /** Gives the function's container a folder that lies under the socket root. */
  mount(folder: string, target: string, readOnly = false): void {
    this.#mounts.push({ ...this.#mountOf(folder, target), readOnly });
  }

  /** Cleanups run last first, after the function's container has gone. */
  onClose(cleanup: () => Promise<void>): void {
    this.#cleanups.push(cleanup);
  }

  /** Starts the function's container, or closes. `overrides` replace what the image and spec give. */
  run(
    spec: Confinement & Turn & Pick<SandboxSpec, 'env'>,
    overrides: Dockerode.ContainerCreateOptions & { Image: string },
  ): Promise<DockerSandbox> {
    return this.#closingOnFailure(async () => {
      const variables = await this.#connect(spec);
      this.variables = new Set(Object.keys(variables));
      const options = (): Dockerode.ContainerCreateOptions => ({
        ...containerOptions(spec, this.#placement(this.#mounts, { ...spec.env(), ...variables })),
        Hostname: this.#hostname,
        ...overrides,
      });
      const { containers, engine } = this.#context;
      const sandbox = await containers.run(engine, options, {
        owner: spec.owner,
        isSpare: spec.isSpare,
        endpoint: this.#sockets,
        cleanUp: () => this.close(),
      });
      // A relay ends by itself when its server does, and then the server's own exit says why.
      if (!this.#relay) void this.lost.then(() => sandbox.stop());
      return sandbox;
    });
  }

  /** Tells a relay to look for its server from now on. */
  expectServer(): void {
    this.#relay?.stdin?.write('\n');
  }

  /** Never rejects. */
  close(): Promise<void> {
    return (this.#closed ??= (async () => {
      while (this.#cleanups.length > 0) await this.#cleanups.pop()?.();
    })());
  }

  /** Makes the sockets between the agent and the function, and gives the variables that name them. */
  async #connect({ io, port, onAgentConnection }: Confinement): Promise<Config> {
    const variables: Config = {};
    if (io === 'port') variables.PORT = String(port);
    if (io === 'socket') {
      const sockets = this.#openSockets();
      this.mount(sockets.path, SOCKET_MOUNT);
      variables.FN_LISTENER = sockets.listener;
    }
    if (onAgentConnection) {
      const agentSocket = await AgentSocket.open(this.#context.socketRoot, onAgentConnection);
      this.onClose(() => agentSocket.remove());
      this.mount(agentSocket.folder, AGENT_SOCKET_MOUNT, true);
      variables.FN_AGENT_SOCKET = join(AGENT_SOCKET_MOUNT, AGENT_SOCKET_NAME);
    }
    return variables;
  }

  async #startRelay(port: number, turn: Turn): Promise<void> {
    const sockets = this.#openSockets();
    const placement = this.#placement([this.#mountOf(sockets.path, SOCKET_MOUNT)]);
    const options = relayOptions(turn.owner, port, sockets.socketPath, placement);
    this.#relay = await this.#startNetworkOwner('relay', options, turn);
    await followRelay(this.#relay, sockets);
  }

  async #startHolder(turn: Turn): Promise<void> {
    const spec = { owner: turn.owner, io: 'socket', memory: HOLDER_MEMORY, tmpfs_size: 1 } as const;
    const { HostConfig, ...confined } = containerOptions(spec, this.#placement([]));
    const options = {
      ...confined,
      Entrypoint: [HOLDER_PROGRAM],
      // It handles no signal, and would hold up the engine's shutdown.
      StopSignal: 'SIGKILL',
      HostConfig: { ...HostConfig, Init: false },
    };
    await this.#startNetworkOwner('holder', options, turn);
  }

  async #startNetworkOwner(
    helper: 'relay' | 'holder',
    options: Dockerode.ContainerCreateOptions,
    turn: Turn,
  ): Promise<DockerSandbox> {
    const { engine, images, containers } = this.#context;
    const sandbox = await images.useHelper(engine, helper, (Image) =>
      containers.run(engine, () => ({ ...options, Image }), turn),
    );
    this.onClose(() => sandbox.stop());
    this.lost = sandbox.exited;
    this.#network = `container:${sandbox.id}`;
    // Docker does this itself. With a name of its own, the container would find it at 127.0.0.1.
    if (isPodman(engine)) this.#hostname = sandbox.id.slice(0, 12);
    return sandbox;
  }

  #openSockets(): SocketFolder {
    const sockets = new SocketFolder(this.#context.socketRoot, SOCKET_MOUNT);
    this.onClose(() => sockets.remove());
    return (this.#sockets = sockets);
  }

  #mountOf(folder: string, target: string): Mount {
    const { socketRoot, hostRoot } = this.#context;
    return { source: join(hostRoot, relative(socketRoot, folder)), target };
  }

  #placement(mounts: Mount[], env: Config = {}): Placement {
    const { agentId, allowNewPrivileges } = this.#context;
    return { agentId, allowNewPrivileges, network: this.#network, mounts, env };
  }

  async #closingOnFailure<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      await this.close();
      throw error;
    }
  }
}

/** Starts a sandbox from its own image, in a pod that has none yet. */
export async function runImage(
  pod: Pod,
  spec: SandboxSpec,
  image: { id: string; volumes: string[] },
): Promise<DockerSandbox> {
  const writable = [...(spec.writable ?? []), ...image.volumes];
  for (const { source, target, readOnly } of spec.mounts ?? []) pod.mount(source, target, readOnly);
  const command = spec.command && { Entrypoint: spec.command };
  const sandbox = await pod.run({ ...spec, writable }, { Image: image.id, ...command });
  pod.expectServer();
  return sandbox;
}
