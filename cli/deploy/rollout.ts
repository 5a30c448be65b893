import { availableParallelism } from 'node:os';
import pLimit from 'p-limit';
import { ApiError } from '../api/client';
import type { App, Fn, Trigger } from '../api/types';
import { prepareSource } from '../build/programs/steps';
import { canaryOf, type CanaryOptions } from '../commands/traffic';
import { say } from '../output';
import { Progress } from '../progress';
import type { FuncFile } from '../project/func-file';
import { findDeployed } from './app';
import { buildHash, isBuiltFrom, noteSource, plannedChanges } from './changes';
import { deliver, type Delivery } from './deliver';
import { type DeployRequest, type Draft, draftRequest, type Release, sendRequest } from './request';
import { RaisedVersions } from './versions';

export interface RolloutOptions extends Omit<Delivery, 'progress'>, CanaryOptions {
  bump: boolean;
  changed?: boolean;
}

export interface Outcome extends Release {
  /** With `--changed`: the agent has it already. */
  skipped?: true;
}

type Built = { request: DeployRequest; hash: string; progress: Progress } | Outcome;

const MAX_BUILDS = 4;
/** How long the programs of an interrupted deploy have to end. */
const INTERRUPT_MS = 2000;
const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };

/** Builds functions side by side and deploys them in order, up to the first that fails. */
export class Rollout {
  readonly #app: App;
  readonly #options: RolloutOptions;
  readonly #versions = new RaisedVersions();
  readonly #stopped = new AbortController();
  /** One function's `build` commands may write what the next one reads, so these keep their order. */
  readonly #reading = pLimit(1);
  readonly #building = pLimit(Math.min(MAX_BUILDS, Math.max(2, availableParallelism())));

  constructor(app: App, options: RolloutOptions) {
    this.#app = app;
    this.#options = options;
  }

  async *run(fns: FuncFile[]): AsyncGenerator<Outcome> {
    this.#stopOnSignals();
    const builds = fns.map((fn) => this.#build(fn, fns.length > 1 ? fn.name : undefined));
    const ended = Promise.allSettled(builds);
    try {
      for (const [at, fn] of fns.entries()) yield await this.#release(fn, await builds[at]!);
    } finally {
      this.#stopped.abort();
      await ended;
      this.#versions.takeBack();
    }
  }

  async #build(fn: FuncFile, name: string | undefined): Promise<Built> {
    const { bump, changed, verbose } = this.#options;
    const { signal } = this.#stopped;
    const progress = new Progress({ name, verbose, signal });
    const begin = (): void => {
      signal.throwIfAborted();
      announce(fn, this.#app);
      if (bump) this.#versions.raise(fn);
    };
    const draft = await this.#reading(() => {
      if (!changed) begin();
      return draftRequest(fn, () => prepareSource(fn, progress));
    });
    const hash = buildHash(fn, draft, this.#options);
    if (changed) {
      const deployed = await findDeployed(this.#options.api, this.#app, fn.name);
      if (deployed && (await this.#isSame(deployed, draft, hash))) return this.#skip(deployed);
      begin();
    }
    const request = await this.#building(() =>
      draft.complete((source) => deliver(source, { ...this.#options, progress })),
    );
    return { request, hash, progress };
  }

  async #release(fn: FuncFile, built: Built): Promise<Outcome> {
    if (!('request' in built)) return built;
    const { api } = this.#options;
    const { request, hash, progress } = built;
    const body = { ...request, canary: canaryOf(this.#options) };
    const release = await sendRequest(api, this.#app.name, fn.name, body, progress);
    this.#versions.keep(fn);
    if (release.fn.image === request.image) await noteSource(api, release.fn, hash);
    return release;
  }

  async #isSame(deployed: Fn, { fields }: Draft, hash: string): Promise<boolean> {
    if (!isBuiltFrom(deployed, hash)) return false;
    try {
      const changes = await plannedChanges(
        this.#options.api,
        this.#app.name,
        deployed.name,
        fields,
      );
      return changes.length === 0;
    } catch (error) {
      // An older agent cannot tell, and whatever it refuses here the deploy itself will report.
      if (error instanceof ApiError) return false;
      throw error;
    }
  }

  async #skip(fn: Fn): Promise<Outcome> {
    const query = { app_id: fn.app_id, fn_id: fn.id };
    const { items: triggers } = await this.#options.api.list<Trigger>('/v2/triggers', query);
    return { fn, triggers, removed_triggers: [], skipped: true };
  }

  #stopOnSignals(): void {
    process.once('exit', () => this.#versions.takeBack());
    for (const [signal, code] of Object.entries(EXIT_CODES)) {
      process.once(signal, () => {
        this.#stopped.abort();
        process.once('exit', () => (process.exitCode = code));
        setTimeout(() => process.exit(), INTERRUPT_MS).unref();
      });
    }
  }
}

function announce(fn: FuncFile, app: App): void {
  say(`Deploying ${[fn.name, fn.version].filter(Boolean).join(' ')} to app ${app.name}`);
  if (!fn.assumedDefaultFormat) return;
  say(`${fn.yaml.path} has no schema_version or format, so it is a 2018 file with format: default`);
}
