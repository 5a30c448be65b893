import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { HotfnError } from '../../../common';
import {
  checkNetwork,
  connectEngine,
  type Engine,
  isEngineUnavailable,
  reasonOf,
  statusOf,
} from '../../../engine';
import type { SpareKind } from '../../pool/workload';
import type {
  Driver,
  DriverOptions,
  Images,
  LateEnv,
  Orphan,
  Sandbox,
  SandboxSpec,
  Spare,
} from '../driver';
import { isFolderImage } from '../folder-manifest';
import { Containers } from './containers/containers';
import { hostPathOf } from './pods/host-path';
import { ImageStore } from './images/image-store';
import { Networks } from './pods/networks';
import { Pod, type PodContext } from './pods/pod';
import { FILES_FOLDER, PodRecords } from './pods/records';
import { mountFolder, type Program, readFolder } from './images/mounted-folders';
import { FileCache } from './spares/file-cache';
import { RevisionTags } from './images/revision-tags';
import { Spares } from './spares/spares';
import { DockerVolumes } from './volumes/volumes';

const SWEEP_MS = 5000;
/** How the engine reports that its own runtime is unavailable. From a pull, it would mean the registry. */
const RUNTIME_UNAVAILABLE = /connection (refused|error)/i;

/** How it refuses a network that it lacks, or the agent's --socket-dir. */
const MISCONFIGURED = /network (\S+ )?not found|bind source path does not exist|mounts denied/i;

/** Connects on first need and again after a failure, so the engine may come and go. */
export class DockerDriver implements Driver {
  readonly name = 'docker';
  readonly capabilities = { runs: 'images', isolates: true, adopts: true } as const;
  readonly images: Images = {
    find: (name) => {
      const { folderRoot } = this.#options;
      return folderRoot && isFolderImage(name)
        ? readFolder(folderRoot, name).then(() => ({ id: name }))
        : this.#withEngine(({ engine }) => this.#images.find(engine.docker, name));
    },
    pull: (name, onProgress) =>
      this.#withEngine(({ engine }) => this.#images.pull(engine.docker, name, onProgress)),
    keep: (ids) => {
      // The revisions of `hotfn dev` end with its agent.
      if (this.#options.folderRoot) return;
      this.#tags.want(ids);
      this.#updateTags();
      this.#files.keepOnly(ids);
    },
    untag: (name, pin) =>
      this.#withEngine(({ engine }) => this.#images.untag(engine.docker, name, pin)),
  };
  readonly volumes = new DockerVolumes(
    (use) => this.#withEngine(use),
    async (image) => (await this.#resolve({ image, env: {} })).image,
  );
  readonly #options: DriverOptions;
  readonly #containers: Containers;
  readonly #networks: Networks;
  readonly #images: ImageStore;
  readonly #tags: RevisionTags;
  readonly #spares: Spares;
  readonly #sweeper: NodeJS.Timeout;
  readonly #files: FileCache;
  readonly #records: PodRecords;
  /** Until then, a container that is not in use may yet be adopted. */
  #maySweep = false;
  #isYielding = false;
  #context: Promise<PodContext> | undefined;

  constructor(options: DriverOptions) {
    this.#options = options;
    this.#containers = new Containers(options.agentId, options.log);
    this.#networks = new Networks(
      options.agentId,
      () => (this.#containers.mayHaveLeftovers = true),
    );
    this.#records = new PodRecords(options.socketRoot);
    this.#files = new FileCache(join(options.socketRoot, FILES_FOLDER));
    this.#spares = new Spares({
      files: this.#files,
      withEngine: (use) => this.#withEngine(use),
      resolve: (spec) => this.#resolve(spec),
      log: options.log,
    });
    this.#tags = new RevisionTags(options.agentId);
    this.#images = new ImageStore(options.log, () => (this.#tags.isStale = true));
    this.#sweeper = setInterval(() => {
      if (this.#maySweep) void this.#sweep();
      this.#updateTags();
    }, SWEEP_MS).unref();
  }

  get warnings(): string[] {
    return this.#containers.warnings;
  }

  async start(given: SandboxSpec, lateEnv?: LateEnv): Promise<Sandbox> {
    const spec = await this.#resolve(given);
    return this.#withEngine((context) => {
      const { docker } = context.engine;
      return this.#images.use(docker, spec.image, async (id) => {
        const image = await this.#images.describe(docker, id);
        const pod = await Pod.open(context, spec, { name: spec.name, owner: spec.owner });
        return pod.runImage(spec, image, lateEnv);
      });
    });
  }

  async spareFor(given: SandboxSpec, prepare: boolean): Promise<SpareKind<Spare> | undefined> {
    const spec = await this.#resolve(given);
    return this.#withEngine((context) => this.#spares.kindFor(context, spec, prepare));
  }

  list(): Promise<Orphan[]> {
    return this.#withEngine(async ({ engine }) => {
      const orphans: Orphan[] = [];
      for (const { Id: id, State, Created } of await this.#containers.leftovers(engine.docker)) {
        const record = await this.#records.read(id);
        if (!record) continue;
        const isRunning = State === 'running';
        const ended = isRunning ? undefined : await engine.docker.getContainer(id).inspect();
        const endedAt = ended && Date.parse(ended.State.FinishedAt);
        orphans.push({ id, spec: record.spec, isRunning, createdAt: Created * 1000, endedAt });
      }
      return orphans;
    });
  }

  adopt(id: string): Promise<Sandbox> {
    return this.#withEngine(async (context) => {
      const record = await this.#records.read(id);
      if (record && !this.#containers.owns(id))
        return Pod.adopt(context, id, record.spec, record.layout);
      throw new HotfnError('not_found', `there is no container ${id} to adopt`);
    });
  }

  async removeLeftovers(): Promise<void> {
    this.#maySweep = this.#containers.mayHaveLeftovers = true;
    await Promise.all([this.#records.removeLeftovers(), this.#sweep()]);
  }

  yieldToSuccessor(): void {
    this.#isYielding = true;
    clearInterval(this.#sweeper);
    this.#networks.yieldToSuccessor();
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
    if (this.#isYielding) {
      await this.#withEngine(({ engine }) => this.#containers.removeOwned(engine.docker)).catch(
        () => {},
      );
      return this.#files.clear();
    }
    this.#containers.disown();
    this.#networks.disown();
    await this.#sweep();
    await rm(this.#options.socketRoot, { recursive: true, force: true }).catch((error: unknown) => {
      this.#options.log.warn(`cannot clear the socket folder: ${reasonOf(error)}`);
    });
  }

  async #resolve<Spec extends Program & Pick<SandboxSpec, 'network' | 'defaultNetwork'>>(
    given: Spec,
  ): Promise<Spec> {
    const { network, folderRoot } = this.#options;
    const spec = { ...given, network: given.network ?? network ?? given.defaultNetwork };
    return folderRoot ? await mountFolder(folderRoot, spec) : spec;
  }

  async #connect(): Promise<PodContext> {
    const { agentId, allowNewPrivileges = false, socketRoot, network } = this.#options;
    const engine = await connectEngine();
    const hostRoot = await hostPathOf(engine.docker, socketRoot);
    const parts = {
      containers: this.#containers,
      images: this.#images,
      networks: this.#networks,
      records: this.#records,
    };
    const isOffline = network === 'none';
    return { ...parts, engine, agentId, allowNewPrivileges, isOffline, socketRoot, hostRoot };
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
}
