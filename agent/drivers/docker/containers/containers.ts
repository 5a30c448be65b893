import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import type Dockerode from 'dockerode';
import type { Logger } from 'winston';
import { type Engine, statusOf } from '../../../../engine';
import type { Endpoint } from '../../driver';
import { attach } from './attach';
import { AGENT_LABEL, OWNER_LABEL } from './options';
import { createContainer } from './create';
import { FairSemaphore } from './fair-semaphore';
import { DockerSandbox } from './sandbox';

const ENGINE_TIMEOUT_MS = 60_000;
const MAX_WARNINGS = 20;

export interface Turn {
  /** Owners take turns to start and to remove containers. */
  owner: string;
  /** A spare starts outside those turns, so that no call waits behind it. */
  isSpare?: boolean;
}

interface RunOptions extends Turn {
  endpoint?: Endpoint;
  /** Runs once the container is gone. */
  cleanUp?: () => Promise<void>;
}

/** Creates and removes this agent's containers, and sweeps up those that it has lost track of. */
export class Containers {
  /** What the engine has said of the limits that it does not apply. */
  readonly warnings: string[] = [];
  mayHaveLeftovers = true;
  readonly #agentId: string;
  readonly #log: Logger;
  readonly #starts = new FairSemaphore(Math.max(2, availableParallelism()));
  readonly #removals = new FairSemaphore(Math.max(2, availableParallelism()));
  /** Names of the containers in use. Any other with our label is a leftover. */
  readonly #owned = new Set<string>();

  constructor(agentId: string, log: Logger) {
    this.#agentId = agentId;
    this.#log = log;
  }

  /** Creates and starts one container, when its owner's turn comes. Only then are its options read. */
  run(
    engine: Engine,
    readOptions: () => Dockerode.ContainerCreateOptions,
    { owner, isSpare, endpoint, cleanUp }: RunOptions,
  ): Promise<DockerSandbox> {
    const { docker } = engine;
    const name = newName();
    const remove = async (): Promise<void> => {
      await this.#remove(docker, name, owner);
      await cleanUp?.();
    };
    const start = async (): Promise<DockerSandbox> => {
      const options = readOptions();
      try {
        const container = await this.#create(docker, name, options);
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
        const sandbox = new DockerSandbox({ engine, container, output, stdin, endpoint, remove });
        const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
        await container.start({ abortSignal }).catch(async (error: unknown) => {
          await sandbox.stop();
          throw error;
        });
        return sandbox;
      } catch (error) {
        // A request that failed on our side may yet succeed on the engine's.
        this.mayHaveLeftovers = true;
        await remove();
        throw error;
      }
    };
    return isSpare ? start() : this.#starts.run(owner, start);
  }

  /** Reads a folder of an image, as a tar stream, from a container that never starts. */
  async readFolder<T>(
    docker: Dockerode,
    image: string,
    path: string,
    read: (archive: NodeJS.ReadableStream) => Promise<T>,
  ): Promise<T> {
    const name = newName();
    const owner = 'files';
    const Labels = { [AGENT_LABEL]: this.#agentId, [OWNER_LABEL]: owner };
    try {
      const options = { Image: image, Labels, HostConfig: { NetworkMode: 'none' } };
      const container = await this.#create(docker, name, options);
      const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
      return await read(await container.getArchive({ path, abortSignal }));
    } catch (error) {
      this.mayHaveLeftovers = true;
      throw error;
    } finally {
      await this.#remove(docker, name, owner);
    }
  }

  /** Makes leftovers of all that are still in use. */
  disown(): void {
    this.mayHaveLeftovers ||= this.#owned.size > 0;
    this.#owned.clear();
  }

  async removeLeftovers(docker: Dockerode): Promise<void> {
    const filters = { label: [`${AGENT_LABEL}=${this.#agentId}`] };
    // Podman keeps a container while another is in its network, and its list does not say which.
    for (let pass = 0; pass < 2; pass++) {
      const listed = await docker.listContainers({ all: true, filters });
      const leftovers = listed.filter(({ Names }) => !this.#owned.has(Names[0]?.slice(1) ?? ''));
      if (leftovers.length === 0) return;
      await Promise.all(leftovers.map(({ Id }) => this.#remove(docker, Id, 'leftovers')));
    }
  }

  async #create(
    docker: Dockerode,
    name: string,
    options: Dockerode.ContainerCreateOptions,
  ): Promise<Dockerode.Container> {
    this.#owned.add(name);
    const request = { ...options, name, abortSignal: AbortSignal.timeout(ENGINE_TIMEOUT_MS) };
    const { container, warnings } = await createContainer(docker, request);
    for (const warning of warnings) {
      if (this.warnings.includes(warning) || this.warnings.length >= MAX_WARNINGS) continue;
      this.warnings.push(warning);
      this.#log.warn(`the engine warns: ${warning}`);
    }
    return container;
  }

  #remove(docker: Dockerode, name: string, owner: string): Promise<void> {
    return this.#removals.run(owner, async () => {
      const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
      const options = { force: true, v: true, abortSignal };
      try {
        await docker.getContainer(name).remove(options);
      } catch (error) {
        if (statusOf(error) !== 404) this.mayHaveLeftovers = true;
      }
      this.#owned.delete(name);
    });
  }
}

export const newName = (): string => `hotfn-${randomBytes(8).toString('hex')}`;
