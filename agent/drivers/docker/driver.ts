import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { basename, join } from 'node:path';
import type Dockerode from 'dockerode';
import type { Logger } from 'winston';
import { type Config, HotfnError, type ImagePin } from '../../../common';
import {
  checkNetwork,
  connectEngine,
  type Engine,
  isEngineUnavailable,
  type ProgressEvent,
  reasonOf,
  statusOf,
} from '../../../engine';
import { AGENT_SOCKET_NAME, AgentSocket } from '../agent-socket';
import type { Driver, Sandbox, SandboxSpec } from '../driver';
import { SocketFolder } from '../socket-folder';
import { attach } from './attach';
import {
  AGENT_LABEL,
  AGENT_SOCKET_MOUNT,
  containerOptions,
  type Mount,
  SOCKET_MOUNT,
} from './container-options';
import { createContainer } from './create';
import { FairSemaphore } from './fair-semaphore';
import { hostPathOf } from './host-path';
import { ImageStore } from './image-store';
import { followRelay, relayOptions } from './relay';
import { RevisionTags } from './revision-tags';
import { DockerSandbox } from './sandbox';

const ENGINE_TIMEOUT_MS = 60_000;
const SWEEP_MS = 5000;
const MAX_WARNINGS = 20;
/** How the engine reports that its own runtime is unavailable. From a pull, it would mean the registry. */
const RUNTIME_UNAVAILABLE = /connection (refused|error)/i;

/** How it refuses the agent's own --network or --socket-dir. */
const MISCONFIGURED = /network \S+ not found|bind source path does not exist|mounts denied/i;

export interface DockerOptions {
  agentId: string;
  /** A folder that is this agent's alone. */
  socketRoot: string;
  network: string | undefined;
  allowNewPrivileges: boolean;
  log: Logger;
}

/** Connects on first need and again after a failure, so the engine may come and go. */
export class DockerDriver implements Driver {
  readonly name = 'docker';
  readonly warnings: string[] = [];
  readonly #options: DockerOptions;
  readonly #starts = new FairSemaphore(Math.max(2, availableParallelism()));
  readonly #removals = new FairSemaphore(Math.max(2, availableParallelism()));
  readonly #images: ImageStore;
  readonly #tags: RevisionTags;
  /** Names of the containers in use. Any other with our label is a leftover. */
  readonly #owned = new Set<string>();
  readonly #sweeper: NodeJS.Timeout;
  readonly #cleared: Promise<void>;
  #engine: Promise<Engine & { socketRoot: string }> | undefined;
  #mayHaveLeftovers = true;

  constructor(options: DockerOptions) {
    this.#options = options;
    this.#tags = new RevisionTags(options.agentId);
    this.#images = new ImageStore(options.log, () => (this.#tags.isStale = true));
    this.#cleared = this.#clearSockets();
    this.#sweeper = setInterval(() => {
      void this.#sweep();
      this.#updateTags();
    }, SWEEP_MS).unref();
    void this.#sweep();
  }

  start(spec: SandboxSpec): Promise<Sandbox> {
    return this.#withEngine((docker, hostRoot) =>
      this.#images.use(docker, spec.image, async (id) => {
        const writable = [...(spec.writable ?? []), ...(await this.#images.volumesOf(docker, id))];
        return this.#launch(docker, hostRoot, id, { ...spec, writable });
      }),
    );
  }

  findImage(name: string): Promise<ImagePin | undefined> {
    return this.#withEngine((docker) => this.#images.find(docker, name));
  }

  keepImages(ids: Set<string>): void {
    this.#tags.want(ids);
    this.#updateTags();
  }

  pullImage(name: string, onProgress?: (event: ProgressEvent) => void): Promise<ImagePin> {
    return this.#withEngine((docker) => this.#images.pull(docker, name, onProgress));
  }

  describe(): Promise<string> {
    return this.#withEngine(async (docker) => {
      // Its types leave out the options that it takes.
      const version = docker.version.bind(docker) as (
        options: object,
      ) => Promise<Engine['version']>;
      const { Version, ApiVersion } = await version({ abortSignal: AbortSignal.timeout(5000) });
      await checkNetwork(docker, this.#options.network);
      return `Docker ${Version}, API ${ApiVersion}`;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#mayHaveLeftovers ||= this.#owned.size > 0;
    this.#owned.clear();
    await this.#sweep();
    await this.#clearSockets();
  }

  async #withEngine<T>(use: (docker: Dockerode, socketRoot: string) => Promise<T>): Promise<T> {
    const connecting = (this.#engine ??= this.#cleared.then(connectEngine).then(async (engine) => ({
      ...engine,
      socketRoot: await hostPathOf(engine.docker, this.#options.socketRoot),
    })));
    try {
      const { docker, socketRoot } = await connecting.catch((error: unknown) => {
        this.#engine = undefined;
        throw error;
      });
      return await use(docker, socketRoot);
    } catch (cause) {
      if (cause instanceof HotfnError) throw cause;
      if (statusOf(cause) !== undefined) {
        const isTransient = isEngineUnavailable(cause) || RUNTIME_UNAVAILABLE.test(reasonOf(cause));
        const code = isTransient ? 'unavailable' : 'start_failed';
        const agentSpecific = !isTransient && MISCONFIGURED.test(reasonOf(cause));
        throw new HotfnError(code, `Docker refused: ${reasonOf(cause)}`, { cause, agentSpecific });
      }
      // It may come back as another version.
      if (this.#engine === connecting) this.#engine = undefined;
      throw new HotfnError('unavailable', `cannot reach Docker: ${reasonOf(cause)}`, { cause });
    }
  }

  /** Starts a function's container with all that it needs. `hostRoot` is the socket root, to the engine. */
  async #launch(docker: Dockerode, hostRoot: string, image: string, spec: SandboxSpec) {
    const { agentId, socketRoot, allowNewPrivileges } = this.#options;
    let { network } = this.#options;
    const mount = (folder: string, target: string): Mount => ({
      source: join(hostRoot, basename(folder)),
      target,
    });
    const mounts: Mount[] = [];
    const variables: Config = {};
    const cleanups: (() => Promise<void>)[] = [];
    const cleanUp = async (): Promise<void> => {
      while (cleanups.length > 0) await cleanups.pop()?.();
    };
    try {
      const sockets = spec.io === 'stdin' ? undefined : new SocketFolder(socketRoot, SOCKET_MOUNT);
      if (sockets) cleanups.push(() => sockets.remove());
      if (sockets && spec.io === 'port') {
        const { owner, port = 0 } = spec;
        const placement = {
          agentId,
          allowNewPrivileges,
          network,
          mounts: [mount(sockets.path, SOCKET_MOUNT)],
          env: {},
        };
        const options = relayOptions(owner, port, sockets.socketPath, placement);
        const relay = await this.#images.useForRelay(docker, (Image) =>
          this.#run(docker, owner, () => ({ ...options, Image })),
        );
        cleanups.push(() => relay.stop());
        await followRelay(relay, sockets);
        network = `container:${relay.id}`;
        variables.PORT = String(port);
      } else if (sockets) {
        mounts.push(mount(sockets.path, SOCKET_MOUNT));
        variables.FN_LISTENER = sockets.listener;
      }
      if (spec.onAgentConnection) {
        const agentSocket = await AgentSocket.open(socketRoot, spec.onAgentConnection);
        cleanups.push(() => agentSocket.remove());
        mounts.push({ ...mount(agentSocket.folder, AGENT_SOCKET_MOUNT), readOnly: true });
        variables.FN_AGENT_SOCKET = join(AGENT_SOCKET_MOUNT, AGENT_SOCKET_NAME);
      }
      const options = (): Dockerode.ContainerCreateOptions => ({
        ...containerOptions(spec, {
          agentId,
          allowNewPrivileges,
          network,
          mounts,
          env: { ...spec.env(), ...variables },
        }),
        Image: image,
      });
      return await this.#run(docker, spec.owner, options, { endpoint: sockets, cleanUp });
    } catch (error) {
      await cleanUp();
      throw error;
    }
  }

  /** Creates and starts one container, when its owner's turn comes. Only then are its options read. */
  #run(
    docker: Dockerode,
    owner: string,
    readOptions: () => Dockerode.ContainerCreateOptions,
    { endpoint, cleanUp }: { endpoint?: SocketFolder; cleanUp?: () => Promise<void> } = {},
  ): Promise<DockerSandbox> {
    const name = `hotfn-${randomBytes(8).toString('hex')}`;
    const remove = async (): Promise<void> => {
      await this.#remove(docker, name, owner);
      this.#owned.delete(name);
      await cleanUp?.();
    };
    return this.#starts.run(owner, async () => {
      const options = readOptions();
      this.#owned.add(name);
      try {
        const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
        const request = { ...options, name, abortSignal };
        const { container, warnings } = await createContainer(docker, request);
        this.#noteWarnings(warnings);
        // stdin has a connection of its own: a write to a function that has exited fails, and would
        // take the output that is still unread with it. Podman before 5.3 refuses two attaches at
        // once, and takes a stream that is not named as wanted.
        const output = await attach(docker, container.id, {
          stdin: false,
          stdout: true,
          stderr: true,
        });
        const stdin = options.OpenStdin
          ? await attach(docker, container.id, { stdin: true, stdout: false, stderr: false })
          : undefined;
        const sandbox = new DockerSandbox({ docker, container, output, stdin, endpoint, remove });
        await container.start({ abortSignal }).catch(async (error: unknown) => {
          await sandbox.stop();
          throw error;
        });
        return sandbox;
      } catch (error) {
        // A request that failed on our side may yet succeed on the engine's.
        this.#mayHaveLeftovers = true;
        await remove();
        throw error;
      }
    });
  }

  #noteWarnings(warnings: string[]): void {
    for (const warning of warnings) {
      if (this.warnings.includes(warning) || this.warnings.length >= MAX_WARNINGS) continue;
      this.warnings.push(warning);
      this.#options.log.warn(`the engine warns: ${warning}`);
    }
  }

  #updateTags(): void {
    if (this.#tags.isStale) this.#withEngine((docker) => this.#tags.update(docker)).catch(() => {});
  }

  #remove(docker: Dockerode, name: string, owner: string): Promise<void> {
    return this.#removals.run(owner, async () => {
      const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
      const options = { force: true, v: true, abortSignal };
      try {
        await docker.getContainer(name).remove(options);
      } catch (error) {
        if (statusOf(error) !== 404) this.#mayHaveLeftovers = true;
      }
    });
  }

  async #sweep(): Promise<void> {
    if (!this.#mayHaveLeftovers) return;
    this.#mayHaveLeftovers = false;
    await this.#withEngine(async (docker) => {
      const filters = { label: [`${AGENT_LABEL}=${this.#options.agentId}`] };
      const listed = await docker.listContainers({ all: true, filters });
      const leftovers = listed.filter(({ Names }) => !this.#owned.has(Names[0]?.slice(1) ?? ''));
      await Promise.all(leftovers.map(({ Id }) => this.#remove(docker, Id, 'leftovers')));
    }).catch(() => (this.#mayHaveLeftovers = true));
  }

  #clearSockets(): Promise<void> {
    return rm(this.#options.socketRoot, { recursive: true, force: true }).catch(
      (error: unknown) => {
        this.#options.log.warn(`cannot clear the socket folder: ${reasonOf(error)}`);
      },
    );
  }
}
