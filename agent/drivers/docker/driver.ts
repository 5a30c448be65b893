import { rm } from 'node:fs/promises';
import type { Logger } from 'winston';
import { HotfnError, type ImagePin } from '../../../common';
import {
  checkNetwork,
  connectEngine,
  type Engine,
  isEngineUnavailable,
  type ProgressEvent,
  reasonOf,
  statusOf,
} from '../../../engine';
import type { SpareKind } from '../../pool/workload';
import type { Driver, Sandbox, SandboxSpec, Spare } from '../driver';
import { Containers } from './containers/containers';
import { hostPathOf } from './pods/host-path';
import { ImageStore } from './images/image-store';
import { Networks } from './pods/networks';
import { Pod, type PodContext, runImage } from './pods/pod';
import { RevisionTags } from './images/revision-tags';
import { Spares } from './spares/spares';

const SWEEP_MS = 5000;
/** How the engine reports that its own runtime is unavailable. From a pull, it would mean the registry. */
const RUNTIME_UNAVAILABLE = /connection (refused|error)/i;

/** How it refuses a network that it lacks, or the agent's --socket-dir. */
const MISCONFIGURED = /network (\S+ )?not found|bind source path does not exist|mounts denied/i;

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
  readonly #options: DockerOptions;
  readonly #containers: Containers;
  readonly #networks: Networks;
  readonly #images: ImageStore;
  readonly #tags: RevisionTags;
  readonly #spares: Spares;
  readonly #sweeper: NodeJS.Timeout;
  readonly #cleared: Promise<void>;
  #context: Promise<PodContext> | undefined;

  constructor(options: DockerOptions) {
    this.#options = options;
    this.#containers = new Containers(options.agentId, options.log);
    this.#networks = new Networks(
      options.agentId,
      () => (this.#containers.mayHaveLeftovers = true),
    );
    this.#spares = new Spares((use) => this.#withEngine(use), options.socketRoot, options.log);
    this.#tags = new RevisionTags(options.agentId);
    this.#images = new ImageStore(options.log, () => (this.#tags.isStale = true));
    this.#cleared = this.#clearSockets();
    this.#sweeper = setInterval(() => {
      void this.#sweep();
      this.#updateTags();
    }, SWEEP_MS).unref();
    void this.#sweep();
  }

  get warnings(): string[] {
    return this.#containers.warnings;
  }

  start(spec: SandboxSpec): Promise<Sandbox> {
    return this.#withEngine((context) => {
      const { docker } = context.engine;
      return this.#images.use(docker, spec.image, async (id) => {
        const image = await this.#images.describe(docker, id);
        const pod = await Pod.open(context, this.#withNetwork(spec), { owner: spec.owner });
        return runImage(pod, spec, image);
      });
    });
  }

  spareFor(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined> {
    return this.#withEngine((context) =>
      this.#spares.kindFor(context, this.#withNetwork(spec), false),
    );
  }

  prepare(spec: SandboxSpec): Promise<SpareKind<Spare> | undefined> {
    return this.#withEngine((context) =>
      this.#spares.kindFor(context, this.#withNetwork(spec), true),
    );
  }

  findImage(name: string): Promise<ImagePin | undefined> {
    return this.#withEngine(({ engine }) => this.#images.find(engine.docker, name));
  }

  keepImages(ids: Set<string>): void {
    this.#tags.want(ids);
    this.#updateTags();
    this.#spares.files.keepOnly(ids);
  }

  pullImage(name: string, onProgress?: (event: ProgressEvent) => void): Promise<ImagePin> {
    return this.#withEngine(({ engine }) => this.#images.pull(engine.docker, name, onProgress));
  }

  describe(): Promise<string> {
    return this.#withEngine(async ({ engine: { docker } }) => {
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
    this.#containers.disown();
    this.#networks.disown();
    await this.#sweep();
    await this.#clearSockets();
  }

  #withNetwork(spec: SandboxSpec): SandboxSpec {
    return { ...spec, network: spec.network ?? this.#options.network };
  }

  async #connect(): Promise<PodContext> {
    const { agentId, allowNewPrivileges, socketRoot } = this.#options;
    await this.#cleared;
    const engine = await connectEngine();
    const hostRoot = await hostPathOf(engine.docker, socketRoot);
    const parts = { containers: this.#containers, images: this.#images, networks: this.#networks };
    return { ...parts, engine, agentId, allowNewPrivileges, socketRoot, hostRoot };
  }

  async #withEngine<T>(use: (context: PodContext) => Promise<T>): Promise<T> {
    const connecting = (this.#context ??= this.#connect());
    try {
      const context = await connecting.catch((error: unknown) => {
        this.#context = undefined;
        throw error;
      });
      return await use(context);
    } catch (cause) {
      if (cause instanceof HotfnError) throw cause;
      if (statusOf(cause) !== undefined) {
        const isTransient = isEngineUnavailable(cause) || RUNTIME_UNAVAILABLE.test(reasonOf(cause));
        const code = isTransient ? 'unavailable' : 'start_failed';
        const agentSpecific = !isTransient && MISCONFIGURED.test(reasonOf(cause));
        throw new HotfnError(code, `Docker refused: ${reasonOf(cause)}`, { cause, agentSpecific });
      }
      // It may come back as another version.
      if (this.#context === connecting) this.#context = undefined;
      throw new HotfnError('unavailable', `cannot reach Docker: ${reasonOf(cause)}`, { cause });
    }
  }

  #updateTags(): void {
    if (!this.#tags.isStale) return;
    this.#withEngine(({ engine }) => this.#tags.update(engine.docker)).catch(() => {});
  }

  async #sweep(): Promise<void> {
    const containers = this.#containers;
    if (!containers.mayHaveLeftovers) return;
    containers.mayHaveLeftovers = false;
    await this.#withEngine(async ({ engine }) => {
      await containers.removeLeftovers(engine.docker);
      await this.#networks.removeLeftovers(engine);
    }).catch(() => (containers.mayHaveLeftovers = true));
  }

  #clearSockets(): Promise<void> {
    return rm(this.#options.socketRoot, { recursive: true, force: true }).catch(
      (error: unknown) => {
        this.#options.log.warn(`cannot clear the socket folder: ${reasonOf(error)}`);
      },
    );
  }
}
