import { existsSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import type { Logger } from 'winston';
import type { WebSocket } from 'ws';
import { type App, HotfnError, messageOf } from '../../common';
import { connectEngine, reasonOf } from '../../engine';
import { BuildChannel } from '../../engine/builds';
import type { Catalog } from '../catalog/catalog';
import type { TokenApp } from '../catalog/limits/token-app';
import type { Driver } from '../drivers/driver';
import { type Clock, sleep } from '../system/clock';
import { until } from '../system/shutdown';
import { labelsOf, removeLooseSteps, removeUnusedImages } from './built-images';
import { FileStore } from './file-store';
import { removeLeftoverInstalls } from './install';
import type { BuildSettings } from './job';
import { BuildOutput } from './output';
import { serveRequests } from './requests';

/** Builds that run or wait. */
const MAX_SESSIONS = 64;
const MAX_SESSIONS_OF_APP = 16;
const CLOSE_MS = 5000;
/** The engine takes a while to end a step whose client has gone, so its image may need several tries. */
const TIDY_PAUSES_MS = [2000, 5000, 15_000, 60_000];

interface Parts {
  settings: BuildSettings & { dataDir: string };
  agentId: string;
  catalog: Catalog;
  driver: Driver;
  clock: Clock;
  log: Logger;
}

/** Runs remote builds, a few at a time, and removes what they leave. */
export class Builds {
  readonly #parts: Parts;
  readonly #folder: string;
  readonly #turns: pLimit.Limit;
  readonly #sweeps = pLimit(1);
  readonly #stores = new Map<string, FileStore>();
  /** The builds that run or wait, each by what ends it, with its app's id. */
  readonly #sessions = new Map<AbortController, string>();
  /** The apps that have the steps of a failed build to remove. `undefined` is all, as after a crash. */
  readonly #untidy = new Set<string | undefined>([undefined]);
  #pruning: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#folder = join(parts.settings.dataDir, 'builds');
    this.#turns = pLimit(Math.max(1, parts.settings.maxBuilds));
  }

  get registry(): string | undefined {
    return this.#parts.settings.registry;
  }

  /** Why this agent takes no builds at all, if it does not. */
  get obstacle(): string | undefined {
    const { settings, driver, catalog } = this.#parts;
    if (driver.capabilities.runs !== 'images') return `its ${driver.name} driver runs no images`;
    if (settings.maxBuilds === 0) return 'its --max-builds is 0. Use --local or a registry';
    if (catalog.isShared && !settings.registry)
      return 'the other agents of its cluster could not get the image. Start each with --registry';
    return undefined;
  }

  /** Throws if this agent cannot take a build for the app now. */
  check(app: App): void {
    if (this.obstacle)
      throw new HotfnError('conflict', `the agent cannot build, because ${this.obstacle}`);
    if (this.#isClosed) throw new HotfnError('draining', 'the agent is shutting down');
    if (this.#sessions.size >= MAX_SESSIONS || this.#countOf(app.id) >= MAX_SESSIONS_OF_APP)
      throw new HotfnError('busy', 'too many builds are waiting on the agent. Try again later');
  }

  /** Serves one build, which ends when its client leaves. Never rejects. */
  async serve(client: WebSocket, app: App, tokenApp: TokenApp | undefined): Promise<void> {
    const { settings } = this.#parts;
    const channel = new BuildChannel(client);
    const stop = new AbortController();
    client.once('close', () => stop.abort(new HotfnError('cancelled', 'the client left')));
    const end = (error: unknown): void => {
      void channel.send({ error: reasonOf(error), isFinal: true });
      channel.close();
    };
    stop.signal.addEventListener('abort', () => end(stop.signal.reason));
    if (this.#sessions.set(stop, app.id).size > settings.maxBuilds)
      void channel.send({ notice: 'Waiting for other builds on the agent' });
    await this.#turns(() => this.#run(channel, stop, app, tokenApp)).catch((error: unknown) =>
      stop.abort(error),
    );
    this.#sessions.delete(stop);
    void this.#tidyAfter(app);
  }

  /** Removes unused images and files, and whatever a build that was cut off has left. */
  sweep(): Promise<void> {
    const { driver, settings } = this.#parts;
    const mayHaveBuilds = settings.registry !== undefined || existsSync(this.#folder);
    if (driver.capabilities.runs !== 'images' || !mayHaveBuilds) return Promise.resolve();
    return this.#sweeps(async () => {
      await this.#sweepFiles();
      await this.#sweepEngine();
    });
  }

  /** Ends every build, and resolves once their containers have been removed. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const reason = new HotfnError('draining', 'the agent stopped or was restarted. Deploy again');
    for (const stop of this.#sessions.keys()) stop.abort(reason);
    await until(() => this.#sessions.size === 0, AbortSignal.timeout(CLOSE_MS));
  }

  #countOf(appId: string): number {
    return [...this.#sessions.values()].filter((id) => id === appId).length;
  }

  async #run(channel: BuildChannel, stop: AbortController, app: App, tokenApp?: TokenApp) {
    const { settings, agentId, driver, clock } = this.#parts;
    const { signal } = stop;
    signal.throwIfAborted();
    const late = `the build took longer than ${settings.buildTimeout} s, the agent's --build-timeout`;
    const cancelTimer = clock.after(settings.buildTimeout * 1000, () =>
      stop.abort(new HotfnError('timeout', late)),
    );
    try {
      // Its presence tells the next agent that there may be something to sweep.
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      const [engine] = await Promise.all([connectEngine(), this.#pruning]);
      const output = new BuildOutput(channel, stop);
      const own = { app, tokenApp, files: this.#storeOf(app), signal, write: output.write };
      const job = { agentId, settings, engine, images: driver.images, ...own };
      await serveRequests(job, channel, (hasFailed) => {
        output.flush();
        if (hasFailed) this.#untidy.add(app.id);
      });
    } finally {
      cancelTimer();
    }
  }

  /** Previews share their app's files, so that a new branch sends only what differs. */
  #storeOf({ id, preview }: Pick<App, 'id' | 'preview'>): FileStore {
    const owner = preview?.parent_id ?? id;
    const store = this.#stores.get(owner) ?? new FileStore(join(this.#folder, owner));
    this.#stores.set(owner, store);
    return store;
  }

  async #tidyAfter(app: App): Promise<void> {
    const { clock, log } = this.#parts;
    try {
      if (this.#storeOf(app).needsTrim) await this.#storeOf(app).trim(clock.now());
      for (const ms of TIDY_PAUSES_MS) {
        if (!this.#untidy.has(app.id)) return;
        await sleep(clock, ms);
        if (this.#isClosed) return;
        await this.#sweeps(() => this.#sweepEngine());
      }
    } catch (error) {
      log.warn(`cannot clean up after a build: ${messageOf(error)}`);
    }
  }

  async #sweepFiles(): Promise<void> {
    const { catalog, clock } = this.#parts;
    for (const id of await readdir(this.#folder).catch(() => [])) {
      if (catalog.view.apps.get(id)) await this.#storeOf({ id }).trim(clock.now());
      else {
        this.#stores.delete(id);
        await rm(join(this.#folder, id), { recursive: true, force: true });
      }
    }
  }

  async #sweepEngine(): Promise<void> {
    const { agentId, catalog, clock } = this.#parts;
    const { docker } = await connectEngine();
    await removeLeftoverInstalls(docker, agentId);
    const { registry } = this;
    await removeUnusedImages({ docker, agentId, registry, view: catalog.view, now: clock.now() });
    const prune = async (appId: string | undefined, olderThan?: string): Promise<boolean> => {
      if ((appId ? this.#countOf(appId) : this.#sessions.size) > 0) return false;
      const pruned = removeLooseSteps(docker, labelsOf(agentId, appId), olderThan);
      this.#pruning = pruned.catch(() => {});
      return pruned;
    };
    for (const appId of this.#untidy) if (await prune(appId)) this.#untidy.delete(appId);
    // The earlier stages of a Dockerfile have no name either, and serve as a cache until then.
    await prune(undefined, '24h');
  }
}
