import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type Dockerode from 'dockerode';
import type { Logger } from 'winston';
import { type Engine, reasonOf, statusOf } from '../../../../engine';
import { attach, type Output, readOutput } from './attach';
import { EngineLog, KEPT_LOG, type LogPosition } from './engine-log';
import { AGENT_LABEL, OWNER_LABEL } from './options';
import { createContainer } from './create';
import { FairSemaphore } from './fair-semaphore';
import { DockerSandbox, type Links } from './sandbox';

const ENGINE_TIMEOUT_MS = 60_000;
const MAX_WARNINGS = 20;
const SWEEP_PASSES = 12;
const SWEEP_PAUSE_MS = 300;
const NAME_TRIES = 5;
const INPUT = { stdin: true, stdout: false, stderr: false };
const OUTPUT = { stdin: false, stdout: true, stderr: true };

export interface Turn {
  /** What its container is named after. */
  name: string;
  /** Owners take turns to start and to remove containers. */
  owner: string;
  /** A spare starts outside those turns, so that no call waits behind it. */
  isSpare?: boolean;
}

interface RunOptions extends Turn, Links {
  /** Runs once the container is gone. */
  cleanUp?: () => Promise<void>;
  /** A network to join besides the one in its options. */
  secondNetwork?: string;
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
  /** The ids of the containers in use, and the names of those being created. Any other with our label is a leftover. */
  readonly #owned = new Set<string>();

  constructor(agentId: string, log: Logger) {
    this.#agentId = agentId;
    this.#log = log;
  }

  /** Creates and starts one container, when its owner's turn comes. Only then are its options read. */
  run(
    engine: Engine,
    readOptions: () => Dockerode.ContainerCreateOptions,
    given: RunOptions,
  ): Promise<DockerSandbox> {
    const { docker } = engine;
    const start = async (): Promise<DockerSandbox> => {
      const options = readOptions();
      const container = await this.#create(docker, given.name, options);
      const parts = this.#partsOf(engine, container, given);
      let output: Output | undefined;
      let stdin: Duplex | undefined;
      try {
        if (given.secondNetwork)
          await docker.getNetwork(given.secondNetwork).connect({ Container: container.id });
        if (options.HostConfig?.LogConfig?.Type !== KEPT_LOG.Type)
          output = readOutput(await attach(docker, container.id, OUTPUT), options.Tty);
        // stdin has a connection of its own: a write to a function that has exited fails, and would
        // take the output that is still unread with it. Podman before 5.3 refuses two attaches at
        // once, and takes a stream that is not named as wanted.
        if (options.OpenStdin) stdin = await attach(docker, container.id, INPUT);
        await container.start({ abortSignal: AbortSignal.timeout(ENGINE_TIMEOUT_MS) });
        return new DockerSandbox({ ...parts, output: output ?? new EngineLog(container), stdin });
      } catch (error) {
        output?.destroy();
        stdin?.destroy();
        await parts.remove();
        throw error;
      }
    };
    return given.isSpare ? start() : this.#starts.run(given.owner, start);
  }

  /** Takes over a container that an earlier agent started. With a `position`, the engine has kept its output. */
  async adopt(
    engine: Engine,
    id: string,
    given: RunOptions,
    position?: LogPosition,
  ): Promise<DockerSandbox> {
    const container = engine.docker.getContainer(id);
    this.#owned.add(id);
    let output: Output | undefined;
    try {
      output = position
        ? new EngineLog(container, position)
        : readOutput(await attach(engine.docker, id, OUTPUT));
      // An attached connection to one that had already ended would stay open until its next start.
      if (!(await container.inspect()).State.Running && !position) output.destroy();
      return new DockerSandbox({ ...this.#partsOf(engine, container, given), output });
    } catch (error) {
      output?.destroy();
      this.#owned.delete(id);
      throw error;
    }
  }

  /** Names a spare after the function that it was given. A failure leaves it the name that it had. */
  async rename(docker: Dockerode, id: string, name: string): Promise<void> {
    await withFreeName(name, (free) => docker.getContainer(id).rename({ name: free })).catch(
      () => {},
    );
  }

  /** Lends a container that never starts, through which files are read and written. */
  async withFiles<T>(
    docker: Dockerode,
    { Image, HostConfig }: Dockerode.ContainerCreateOptions,
    use: (container: Dockerode.Container, abortSignal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    const owner = 'files';
    const container = await this.#create(docker, owner, {
      Image,
      // The engine wants a command, and an image need not have one.
      Entrypoint: ['none'],
      Labels: { [AGENT_LABEL]: this.#agentId, [OWNER_LABEL]: owner },
      HostConfig: { ...HostConfig, NetworkMode: 'none' },
    });
    try {
      return await use(container, AbortSignal.timeout(ENGINE_TIMEOUT_MS));
    } finally {
      await this.#remove(docker, container.id, owner);
    }
  }

  owns(id: string): boolean {
    return this.#owned.has(id);
  }

  /** Forgets a container, which another agent has taken over. */
  letGo(id: string): void {
    this.#owned.delete(id);
  }

  /** Removes all that are still in use, and no other. */
  async removeOwned(docker: Dockerode): Promise<void> {
    await Promise.all([...this.#owned].map((id) => this.#remove(docker, id, 'leftovers')));
  }

  /** Makes leftovers of all that are still in use. */
  disown(): void {
    this.mayHaveLeftovers ||= this.#owned.size > 0;
    this.#owned.clear();
  }

  /** The containers with this agent's label that are not in use. */
  async leftovers(docker: Dockerode): Promise<Dockerode.ContainerInfo[]> {
    const filters = { label: [`${AGENT_LABEL}=${this.#agentId}`] };
    return (await docker.listContainers({ all: true, filters })).filter(
      ({ Id, Names }) => !this.#owned.has(Id) && !this.#owned.has(Names[0]?.slice(1) ?? ''),
    );
  }

  async removeLeftovers(docker: Dockerode): Promise<void> {
    // Podman keeps a container while another is in its network, and its list does not say which.
    // And a removal that was begun earlier is refused a second time, though it has yet to end.
    for (let pass = 0; pass < SWEEP_PASSES; pass++) {
      if (pass > 1) await sleep(SWEEP_PAUSE_MS);
      const leftovers = await this.leftovers(docker);
      if (leftovers.length === 0) return;
      await Promise.all(leftovers.map(({ Id }) => this.#remove(docker, Id, 'leftovers')));
    }
  }

  #partsOf(engine: Engine, container: Dockerode.Container, given: RunOptions) {
    const remove = async (): Promise<void> => {
      await this.#remove(engine.docker, container.id, given.owner);
      await given.cleanUp?.();
    };
    return { ...given, engine, container, remove };
  }

  async #create(
    docker: Dockerode,
    name: string,
    options: Dockerode.ContainerCreateOptions,
  ): Promise<Dockerode.Container> {
    const { container, warnings } = await withFreeName(name, async (free) => {
      this.#owned.add(free);
      try {
        const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
        const created = await createContainer(docker, { ...options, name: free, abortSignal });
        this.#owned.add(created.container.id);
        return created;
      } catch (error) {
        // A request that failed on our side may yet succeed on the engine's.
        this.mayHaveLeftovers = true;
        throw error;
      } finally {
        this.#owned.delete(free);
      }
    });
    for (const warning of warnings) {
      if (this.warnings.includes(warning) || this.warnings.length >= MAX_WARNINGS) continue;
      this.warnings.push(warning);
      this.#log.warn(`the engine warns: ${warning}`);
    }
    return container;
  }

  #remove(docker: Dockerode, id: string, owner: string): Promise<void> {
    return this.#removals.run(owner, async () => {
      const abortSignal = AbortSignal.timeout(ENGINE_TIMEOUT_MS);
      const options = { force: true, v: true, abortSignal };
      try {
        await docker.getContainer(id).remove(options);
      } catch (error) {
        if (statusOf(error) !== 404) this.mayHaveLeftovers = true;
      }
      this.#owned.delete(id);
    });
  }
}

/** Calls `use` with a name such as `hotfn-shop-web-3f2a`, and with another if that one is taken. */
async function withFreeName<T>(name: string, use: (free: string) => Promise<T>): Promise<T> {
  const stem = name.replace(/[^\w.-]+/g, '-').slice(0, 52);
  for (let tried = 1; ; tried++) {
    try {
      return await use(`hotfn-${stem}-${randomBytes(2).toString('hex')}`);
    } catch (error) {
      if (tried === NAME_TRIES || !reasonOf(error).includes('already in use')) throw error;
    }
  }
}
