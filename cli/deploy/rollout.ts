import { availableParallelism } from 'node:os';
import pLimit from 'p-limit';
import { ApiError } from '../api/client';
import type { App, Fn, Trigger } from '../api/types';
import { prepareSource } from '../build/programs/steps';
import { canaryOf, type CanaryOptions } from '../commands/traffic';
import { say } from '../output';
import { Progress } from '../progress';
import { type FuncFile, functionsOf } from '../project/func-file';
import { findDeployed } from './app';
import { buildHash, isBuiltFrom, noteSource, plannedChanges } from './changes';
import { deliver, type Delivery } from './deliver';
import { type DeployRequest, type Draft, draftRequest, type Release } from './request';
import { sendRequests } from './send';
import { RaisedVersions } from './versions';

export interface RolloutOptions extends Omit<Delivery, 'progress'>, CanaryOptions {
  bump: boolean;
  changed?: boolean;
}

export interface Outcome extends Release {
  /** With `--changed`: the agent has it already. */
  skipped?: true;
  /** On the last of a file's processes: those that the file no longer has. */
  removed_processes?: string[];
}

type Built = { requests: DeployRequest[]; hash: string; progress: Progress } | Outcome[];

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
      for (const [at, fn] of fns.entries()) yield* await this.#release(fn, await builds[at]!);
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
      const deployed = await this.#findSame(fn, draft, hash);
      if (deployed) return Promise.all(deployed.map((one) => this.#skip(one)));
      begin();
    }
    const requests = await this.#building(() =>
      draft.complete((source) => deliver(source, { ...this.#options, progress })),
    );
    return { requests, hash, progress };
  }

  async #release(fn: FuncFile, built: Built): Promise<Outcome[]> {
    if (Array.isArray(built)) return built;
    const { api } = this.#options;
    const { requests, hash, progress } = built;
    const bodies = requests.map((request) => ({ ...request, canary: canaryOf(this.#options) }));
    const { items, removed } = await sendRequests(api, this.#app.name, fn, bodies, progress);
    this.#versions.keep(fn);
    for (const release of items) {
      if (release.fn.image === requests[0]?.image) await noteSource(api, release.fn, hash);
    }
    return items.map((release) =>
      removed.length > 0 && release === items.at(-1)
        ? { ...release, removed_processes: removed }
        : release,
    );
  }

  /** A file's functions as they are deployed, unless one of them would change. */
  async #findSame(file: FuncFile, draft: Draft, hash: string): Promise<Fn[] | undefined> {
    const same: Fn[] = [];
    for (const [at, { name }] of functionsOf(file).entries()) {
      const deployed = await findDeployed(this.#options.api, this.#app, name);
      if (!deployed || !(await this.#isSame(deployed, draft.fields[at]!, hash))) return undefined;
      same.push(deployed);
    }
    return same;
  }

  async #isSame(deployed: Fn, fields: DeployRequest, hash: string): Promise<boolean> {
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
