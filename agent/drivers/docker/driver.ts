import { randomBytes } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { basename, join } from 'node:path';
import type Dockerode from 'dockerode';
import type { Logger } from 'winston';
import { HotfnError, type ImagePin } from '../../../common';
import {
  checkNetwork,
  connectEngine,
  type Engine,
  ensureRuntimeImage,
  findImage,
  isEngineUnavailable,
  type ProgressEvent,
  Puller,
  reasonOf,
  refuseVolumes,
  type RuntimeImage,
  statusOf,
} from '../../../engine';
import type { Driver, Sandbox, SandboxSpec } from '../driver';
import { SocketFolder } from '../socket-folder';
import { attach } from './attach';
import { AGENT_LABEL, containerOptions, SOCKET_MOUNT } from './container-options';
import { FairSemaphore } from './fair-semaphore';
import { hostPathOf } from './host-path';
import { DockerSandbox } from './sandbox';

const ENGINE_TIMEOUT_MS = 60_000;
const SWEEP_MS = 5000;
/** How the engine reports that its own runtime is unavailable. From a pull, it would mean the registry. */
const RUNTIME_UNAVAILABLE = /connection (refused|error)/i;

/** How it refuses the agent's own --network or --socket-dir. */
const MISCONFIGURED = /network \S+ not found|bind source path does not exist|mounts denied/i;

export interface DockerOptions {
  agentId: string;
  /** A folder that is this agent's alone. */
  socketRoot: string;
  network: string | undefined;
  log: Logger;
}

/** Connects on first need and again after a failure, so the engine may come and go. */
export class DockerDriver implements Driver {
  readonly name = 'docker';
  readonly #options: DockerOptions;
  readonly #starts = new FairSemaphore(Math.max(2, availableParallelism()));
  readonly #removals = new FairSemaphore(Math.max(2, availableParallelism()));
  readonly #puller = new Puller();
  readonly #runtimeImages = new Map<RuntimeImage, Promise<string>>();
  /** Names of the containers in use. Any other with our label is a leftover. */
  readonly #owned = new Set<string>();
  readonly #sweeper: NodeJS.Timeout;
  readonly #cleared: Promise<void>;
  #engine: Promise<Engine & { socketRoot: string }> | undefined;
  #mayHaveLeftovers = true;

  constructor(options: DockerOptions) {
    this.#options = options;
    this.#cleared = this.#clearSockets();
    this.#sweeper = setInterval(() => void this.#sweep(), SWEEP_MS).unref();
    void this.#sweep();
  }

  start(spec: SandboxSpec): Promise<Sandbox> {
    return this.#withEngine(async (docker, socketRoot) => {
      const { image } = spec;
      if ('pin' in image && image.pin.id.startsWith('file://')) {
        const message =
          'the function was deployed for the process driver, and this agent uses Docker';
        throw new HotfnError('image_unavailable', message, { agentSpecific: true });
      }
      const launch = async (id: string): Promise<Sandbox> => {
        await refuseVolumes(docker, id);
        return this.#starts.run(spec.owner, () => this.#launch(docker, socketRoot, id, spec));
      };
      try {
        return await launch(
          'pin' in image ? image.pin.id : await this.#runtimeImage(docker, image.runtime),
        );
      } catch (error) {
        if (statusOf(error) !== 404 || !/image/i.test(reasonOf(error))) throw error;
      }
      if ('runtime' in image) {
        this.#runtimeImages.delete(image.runtime);
        return launch(await this.#runtimeImage(docker, image.runtime));
      }
      // Some agent had this image when it was deployed, so another may well have it now.
      if (image.pin.digest) {
        const pulled = await this.#puller.pull(docker, image.pin.digest).catch((error: unknown) => {
          const { code, message, transient } = HotfnError.from(error);
          throw new HotfnError(code, message, { agentSpecific: !transient });
        });
        return launch(pulled.id);
      }
      const message = `the build of ${image.name} that was deployed is not on this engine and came from no registry; deploy it again`;
      throw new HotfnError('image_unavailable', message, { agentSpecific: true });
    });
  }

  findImage(name: string): Promise<ImagePin | undefined> {
    return this.#withEngine((docker) => findImage(docker, name));
  }

  pullImage(name: string, onProgress?: (event: ProgressEvent) => void): Promise<ImagePin> {
    return this.#withEngine((docker) => this.#puller.pull(docker, name, onProgress));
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

  async #launch(docker: Dockerode, root: string, image: string, spec: SandboxSpec) {
    const { agentId, network, socketRoot } = this.#options;
    const name = `hotfn-${randomBytes(8).toString('hex')}`;
    const sockets = spec.io === 'socket' ? new SocketFolder(socketRoot, SOCKET_MOUNT) : undefined;
    const remove = async (): Promise<void> => {
      await this.#remove(docker, name, spec.owner);
      this.#owned.delete(name);
      await sockets?.remove();
    };
    this.#owned.add(name);
    try {
      const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
      const env = { ...spec.env(), ...(sockets && { FN_LISTENER: sockets.listener }) };
      const socketSource = sockets && join(root, basename(sockets.path));
      const options = containerOptions(spec, { agentId, network, socketSource, env });
      const container = await docker.createContainer({
        ...options,
        name,
        Image: image,
        abortSignal,
      });
      // stdin has a connection of its own: a write to a function that has exited fails, and would
      // take the output that is still unread with it.
      const [output, stdin] = await Promise.all([
        attach(docker, container.id, { stdout: true, stderr: true }),
        sockets ? undefined : attach(docker, container.id, { stdin: true }),
      ]);
      const sandbox = new DockerSandbox({ container, output, stdin, endpoint: sockets, remove });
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
  }

  #runtimeImage(docker: Dockerode, runtime: RuntimeImage): Promise<string> {
    let image = this.#runtimeImages.get(runtime);
    if (!image) {
      const onProgress = (line: string): void => void this.#options.log.debug(line);
      image = ensureRuntimeImage(docker, runtime, { onProgress }).then(
        ({ id }) => id,
        (error: unknown) => {
          this.#runtimeImages.delete(runtime);
          const message = `cannot build the ${runtime} runtime image: ${reasonOf(error)}`;
          throw new HotfnError('unavailable', message);
        },
      );
      this.#runtimeImages.set(runtime, image);
    }
    return image;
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
