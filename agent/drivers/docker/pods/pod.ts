import { join } from 'node:path';
import type Dockerode from 'dockerode';
import { type Config, omit } from '../../../../common';
import { type Engine, isPodman } from '../../../../engine';
import { AGENT_SOCKET_NAME } from '../../agent-socket';
import type { LateEnv, Orphan, SandboxSpec } from '../../driver';
import {
  type Confinement,
  containerOptions,
  type Mount,
  type Placement,
  SOCKET_MOUNT,
} from '../containers/options';
import type { Containers, Turn } from '../containers/containers';
import type { ImageFacts, ImageStore } from '../images/image-store';
import type { Networks } from './networks';
import { followRelay, holderOptions, relayOptions, RUNTIME_API_PORT } from './helpers';
import { PodFolders, type Roots } from './folders';
import type { Layout, PodRecords } from './records';
import type { DockerSandbox } from '../containers/sandbox';

/** Renaming waits this long, so that it takes nothing from a cold start. */
const RENAME_DELAY_MS = 500;

export interface PodContext extends Roots {
  engine: Engine;
  containers: Containers;
  images: ImageStore;
  networks: Networks;
  records: PodRecords;
  agentId: string;
  allowNewPrivileges: boolean;
  /** The agent's `--network` is `none`, so apps' networks have no way out. */
  isOffline: boolean;
}

type NetworkSpec = Pick<SandboxSpec, 'io' | 'port' | 'isPortOpen' | 'network' | 'appNetwork'>;

/**
 * What surrounds one function's container: its network, the holder or relay that keeps that open,
 * and its folders. It can be opened before the function is known, and goes when the container does.
 */
export class Pod {
  /** Settles if the container that keeps the network open ends. */
  lost = new Promise<unknown>(() => {});
  /** The names of the variables that it has set in the function's container. */
  variables = new Set<string>();
  readonly folders: PodFolders;
  readonly #context: PodContext;
  readonly #cleanups: (() => Promise<void>)[] = [];
  readonly #layout: Layout;
  #network: string | undefined;
  /** These two go to the first container that starts, which owns the network. */
  #alias: string | undefined;
  #secondNetwork: string | undefined;
  #hostname: string | undefined;
  #helper: DockerSandbox | undefined;
  #relay: DockerSandbox | undefined;
  /** The function's container, once it has one. */
  #running: { id: string; spec: Orphan['spec'] } | undefined;
  #closed: Promise<void> | undefined;

  private constructor(context: PodContext, layout: Layout = {}) {
    this.#layout = layout;
    this.folders = new PodFolders(context, layout, (cleanup) => this.onClose(cleanup));
    this.#context = context;
  }

  /** With `holds`, the network is set up now, and not when the function's container starts. */
  static async open(
    context: PodContext,
    { io, port = 0, isPortOpen = false, network, appNetwork }: NetworkSpec,
    { holds, ...turn }: Turn & { holds?: boolean },
  ): Promise<Pod> {
    const pod = new Pod(context);
    await pod.#closingOnFailure(async () => {
      const { engine, networks, isOffline } = context;
      const { mode, second, release } = await (appNetwork
        ? networks.attachToApp(engine, appNetwork.appId, network, isOffline)
        : networks.attach(engine, network));
      pod.#network = mode;
      pod.#alias = appNetwork?.alias;
      pod.#secondNetwork = second;
      if (release) {
        pod.#layout.ownNetwork = mode;
        pod.onClose(release);
      }
      if (io === 'port') await pod.#startRelay(port, isPortOpen, turn);
      else if (io === 'runtime-api') await pod.#startRuntimeRelay(turn);
      else if (holds)
        await pod.#startHelper('holder', holderOptions(turn.owner, pod.#placement([])), turn);
    });
    return pod;
  }

  /** Opens again the pod of a container that an earlier agent started, and takes that over. */
  static adopt(
    context: PodContext,
    id: string,
    spec: Orphan['spec'],
    layout: Layout,
  ): Promise<DockerSandbox> {
    const { engine, containers, networks, records } = context;
    const pod = new Pod(context, layout);
    records.keep(id, layout);
    pod.#running = { id, spec };
    return pod.#closingOnFailure(async () => {
      if (layout.ownNetwork) pod.onClose(networks.own(engine.docker, layout.ownNetwork));
      await pod.folders.reopen();
      const { sockets } = pod.folders;
      if (layout.helper) {
        const helper = pod.#joinHelper(await containers.adopt(engine, layout.helper, spec));
        if (sockets && spec.io === 'port')
          followRelay((pod.#relay = helper), sockets).catch(() => {});
      }
      const position = spec.keepsOutput ? (layout.position ?? {}) : undefined;
      return pod.#watch(await containers.adopt(engine, id, { ...spec, ...pod.#links() }, position));
    });
  }

  /** Cleanups run last first, after the function's container has gone. */
  onClose(cleanup: () => Promise<void>): void {
    this.#cleanups.push(cleanup);
  }

  /** Starts the function's container, or closes. `overrides` replace what the image and spec give. */
  run(
    spec: Confinement & Turn & Pick<SandboxSpec, 'env'>,
    overrides: Dockerode.ContainerCreateOptions & { Image: string },
    lateEnv?: LateEnv,
  ): Promise<DockerSandbox> {
    return this.#closingOnFailure(async () => {
      const variables = await this.folders.connect(spec);
      this.variables = new Set(Object.keys(variables));
      const options = (): Dockerode.ContainerCreateOptions => ({
        ...containerOptions(
          spec,
          this.#placement(this.folders.mounts, { ...spec.env, ...lateEnv?.(), ...variables }),
        ),
        Hostname: this.#hostname,
        ...overrides,
      });
      const { containers, engine } = this.#context;
      const given = { ...spec, ...this.#links(), secondNetwork: this.#secondNetwork };
      return this.#watch(await containers.run(engine, options, given));
    });
  }

  /** Starts a sandbox from its own image. */
  async runImage(spec: SandboxSpec, image: ImageFacts, lateEnv?: LateEnv): Promise<DockerSandbox> {
    const writable = [...(spec.writable ?? []), ...image.volumes];
    for (const { source, target, readOnly } of spec.mounts ?? [])
      this.folders.mount(source, target, readOnly);
    const program = { Image: image.id, Entrypoint: spec.command, Cmd: spec.args };
    const env = this.folders.runtimeApi
      ? { LAMBDA_TASK_ROOT: image.taskRoot, ...spec.env }
      : spec.env;
    const sandbox = await this.run({ ...spec, env, writable }, program, lateEnv);
    if (spec.terminal) await sandbox.resizeTerminal(spec.terminal);
    this.begin(sandbox, spec);
    return sandbox;
  }

  /** Records which function its container runs, and tells a relay to look for the server from now on. */
  begin({ id, stdin }: DockerSandbox, spec: SandboxSpec): void {
    // This agent holds the runtime's request for its next call, so no other could adopt it.
    if (this.folders.runtimeApi) return;
    this.#relay?.stdin?.write('\n');
    const record = (): void => this.#record(id, omit(spec, ['env']));
    if (spec.io !== 'stdin') record();
    // Another agent could not give it the rest of its input.
    else if (spec.keepsOutput) stdin?.once('finish', record);
  }

  /** Names after a function the containers that were started as spares: its helper, and the one with this `id`. */
  rename(name: string, id?: string): void {
    const { containers, engine } = this.#context;
    const { helper } = this.#layout;
    const helperName = `${name}-${this.#relay ? 'relay' : 'holder'}`;
    setTimeout(() => {
      if (this.#closed) return;
      if (id) void containers.rename(engine.docker, id, name);
      if (helper) void containers.rename(engine.docker, helper, helperName);
    }, RENAME_DELAY_MS).unref();
  }

  /** Never rejects. */
  close(): Promise<void> {
    return (this.#closed ??= (async () => {
      if (this.#running) await this.#context.records.remove(this.#running.id);
      while (this.#cleanups.length > 0) await this.#cleanups.pop()?.();
    })());
  }

  #record(id: string, spec: Orphan['spec']): void {
    if (this.#closed) return;
    this.#running = { id, spec };
    this.#context.records.write(id, { spec, layout: this.#layout });
  }

  #links() {
    const assign: DockerSandbox['assign'] = ({ name, owner }) => {
      if (!this.#running) return;
      this.#record(this.#running.id, { ...this.#running.spec, name, owner });
      this.rename(name, this.#running.id);
    };
    return {
      endpoint: this.folders.sockets,
      agentConnections: this.folders.agentSocket?.accepted,
      runtimeConnections: this.folders.runtimeApi?.accepted,
      assign,
      isAdoptable: () => this.#running !== undefined,
      savePosition: (position: Layout['position']) => {
        this.#layout.position = position;
        if (this.#running) this.#record(this.#running.id, this.#running.spec);
      },
      onLetGo: () => this.#letGo(),
      cleanUp: () => this.close(),
    };
  }

  /** Leaves all its parts as they are, for the agent that adopts it. */
  #letGo(): void {
    this.#closed = Promise.resolve();
    this.#helper?.letGo();
    this.folders.letGo();
    for (const id of [this.#running?.id, this.#helper?.id])
      if (id) this.#context.containers.letGo(id);
  }

  #watch(sandbox: DockerSandbox): DockerSandbox {
    // A relay ends by itself when its server does, and then the server's own exit says why.
    if (!this.#relay || this.folders.runtimeApi) void this.lost.then(() => sandbox.stop());
    return sandbox;
  }

  async #startRelay(port: number, isOpen: boolean, turn: Turn): Promise<void> {
    const sockets = this.folders.openSockets();
    const placement = this.#placement([this.folders.mountOf(sockets.path, SOCKET_MOUNT)]);
    const options = relayOptions(
      turn.owner,
      { port, isOpen, to: 'server' },
      sockets.socketPath,
      placement,
    );
    this.#relay = await this.#startHelper('relay', options, turn);
    await followRelay(this.#relay, sockets);
  }

  /** Only the relay is shown the socket, and it listens only on the loopback that it shares. */
  async #startRuntimeRelay(turn: Turn): Promise<void> {
    const socket = await this.folders.openRuntimeApi();
    const mount = this.folders.mountOf(socket.folder, SOCKET_MOUNT, true);
    const route = { port: RUNTIME_API_PORT, isOpen: false, to: 'agent' } as const;
    const path = join(SOCKET_MOUNT, AGENT_SOCKET_NAME);
    const options = relayOptions(turn.owner, route, path, this.#placement([mount]));
    this.#relay = await this.#startHelper('relay', options, turn);
    await followRelay(this.#relay);
  }

  async #startHelper(
    helper: 'relay' | 'holder',
    options: Dockerode.ContainerCreateOptions,
    turn: Turn,
  ): Promise<DockerSandbox> {
    const { engine, images, containers } = this.#context;
    const sandbox = await images.useHelper(engine, helper, (Image) =>
      containers.run(engine, () => ({ ...options, Image }), {
        ...turn,
        name: `${turn.name}-${helper}`,
        secondNetwork: this.#secondNetwork,
      }),
    );
    this.#layout.helper = sandbox.id;
    this.#network = `container:${sandbox.id}`;
    this.#alias = this.#secondNetwork = undefined;
    // Docker does this itself. With a name of its own, the container would find it at 127.0.0.1.
    if (isPodman(engine)) this.#hostname = sandbox.id.slice(0, 12);
    return this.#joinHelper(sandbox);
  }

  #joinHelper(helper: DockerSandbox): DockerSandbox {
    this.onClose(() => helper.stop());
    this.lost = helper.exited;
    return (this.#helper = helper);
  }

  #placement(mounts: Mount[], env: Config = {}): Placement {
    const { agentId, allowNewPrivileges, engine } = this.#context;
    const confinement = { agentId, allowNewPrivileges, canOwnTmpfs: !isPodman(engine) };
    return { ...confinement, network: this.#network, alias: this.#alias, mounts, env };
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
