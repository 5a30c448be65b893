import { realpathSync } from 'node:fs';
import { relative } from 'node:path';
import type { Engine } from '../../engine';
import { type Api, ApiError } from '../api/client';
import type { Dependencies, Packages } from '../build/dependencies/types';
import { type Files, hashOf, isWithin } from '../build/source/files';
import { readSource, type Source } from '../build/source/source';
import { findSyntaxError } from '../build/typescript/compile';
import { type DeployRequest, draftRequest, type Release } from '../deploy/request';
import { sendRequests } from '../deploy/send';
import { CliError } from '../errors';
import { say, warn } from '../output';
import { Progress } from '../progress';
import { type FuncFile, functionsOf } from '../project/func-file';
import { BuildSteps } from './build-steps';
import { type Inspectors, NO_INSPECT } from './inspector';
import type { Scratch } from './scratch';
import { Stage } from './stage';

export interface DevParts {
  api: Api;
  scratch: Scratch;
  /** Absent with the process driver. */
  engine: Engine | undefined;
  /** Present with `--inspect`. */
  inspectors: Inspectors | undefined;
  verbose: boolean | undefined;
  signal: AbortSignal;
}

/** A call that stands at a breakpoint must not time out, or go to a container that nobody watches. */
export const WHILE_INSPECTED = {
  timeout: 3600,
  idle_timeout: 3600,
  min_instances: 1,
  max_instances: 1,
};

/** How many scripts, the last saved first, are searched for a mistake of syntax. */
const MAX_PARSED = 200;

/** One function under `hotfn dev`, and what each of its reloads can take over from the last. */
export class DevFunction {
  /** What the agent serves: the function, or each of its processes. */
  releases: Release[] = [];
  /** What it is made from besides its own folder. */
  inputs: string[] = [];
  hasFailed = false;
  dir = '';
  readonly stage: Stage;
  readonly #parts: DevParts;
  readonly #progress: Progress;
  readonly #steps = new BuildSteps();
  readonly #said = new Set<string>();
  #dependencies: Dependencies | undefined;
  #code: Files | undefined;
  /** Hashes of the settings that were last tried, and of the request that is served. */
  #tried: string | undefined;
  #served: string | undefined;

  constructor(name: string, parts: DevParts) {
    this.#parts = parts;
    this.stage = new Stage(parts.scratch, parts.engine);
    this.#progress = new Progress({ ...parts, name, isQuiet: true });
  }

  /**
   * Brings the agent up to date, given the paths that have changed, and says whether there was news.
   * `surroundings` changes with what the function gets from its app.
   */
  async reload(
    app: string,
    fn: FuncFile,
    changed: string[],
    surroundings: string,
  ): Promise<boolean> {
    this.dir = fn.dir;
    const settings = hashOf([app, surroundings, [fn, ...functionsOf(fn)].map(keysOnly)]);
    if (settings === this.#tried && !this.#isTouched(fn, changed)) return false;
    const touches = (input: string): boolean => changed.some((path) => isWithin(input, path));
    if (settings !== this.#tried || this.#dependencies?.inputs.some(touches)) {
      this.#dependencies = undefined;
    }
    this.#tried = settings;
    const hadFailed = this.hasFailed;
    this.hasFailed = true;
    const isNew = await this.#deploy(app, fn, settings).catch(async (error: unknown) => {
      throw await explain(error, this.#code);
    });
    this.hasFailed = false;
    return isNew || hadFailed;
  }

  #isTouched(fn: FuncFile, changed: string[]): boolean {
    const dir = realpathSync(fn.dir);
    const outside = changed.filter((path) => !isWithin(dir, path));
    // What a failed build lacks may be anywhere.
    const mayNeed = (path: string): boolean =>
      (this.hasFailed && fn.build.length === 0) || this.inputs.some((one) => isWithin(one, path));
    if (outside.some(mayNeed)) return true;
    return outside.length < changed.length && (fn.build.length === 0 || this.#steps.isStale(fn));
  }

  async #deploy(app: string, fn: FuncFile, settings: string): Promise<boolean> {
    const { api, inspectors } = this.#parts;
    const draft = await draftRequest(fn, () => this.#read(fn));
    const state = hashOf([settings, draft.fingerprint]);
    if (state === this.#served) return false;
    // All processes share one folder, and so one debugger, which is the first one's.
    const debugged = functionsOf(fn)[0]!.name;
    const requests = await draft.complete(async (source) => {
      const isNode = source.kind === 'own' && source.plan.runtime === 'node';
      const inspector = isNode ? await inspectors?.open(debugged) : undefined;
      return this.stage.deliver(source, this.#progress, inspector);
    });
    const sent = inspectors?.find(debugged) ? requests.map(whileInspected) : requests;
    // A release command's output is shown already, with the function's log.
    const { items, removed } = await sendRequests(api, app, fn, sent, this.#progress, () => {});
    for (const name of removed) say(`Removed ${name}`);
    this.releases = items;
    this.stage.commit();
    this.#served = state;
    return true;
  }

  async #read(fn: FuncFile): Promise<Source> {
    if (fn.build.length > 0) await this.#steps.run(fn, this.#progress);
    const source = await readSource(fn, this.#dependencies);
    this.inputs = fn.code ? [realpathSync(fn.dir), ...source.inputs] : source.inputs;
    this.#code = source.code;
    for (const line of source.warnings.filter((one) => !this.#said.has(one))) {
      this.#said.add(line);
      warn(line);
    }
    if (source.kind !== 'own' || !source.dependencies) return source;
    this.#dependencies ??= obtainedOnce(source.dependencies);
    return { ...source, dependencies: this.#dependencies };
  }
}

const keysOnly = (fn: FuncFile): object => ({ ...fn, yaml: undefined, processes: undefined });

function whileInspected(request: DeployRequest, at: number): DeployRequest {
  if (at > 0) return { ...request, config: { ...(request.config as object), [NO_INSPECT]: '1' } };
  const takesCalls = request.format !== 'worker' && request.format !== 'job';
  return takesCalls ? { ...request, ...WHILE_INSPECTED } : request;
}

function obtainedOnce(dependencies: Dependencies): Dependencies {
  let packages: Packages | undefined;
  return {
    ...dependencies,
    obtain: async (install) => (packages ??= await dependencies.obtain(install)),
  };
}

/** Drops the output that was shown as it came, and adds where a script does not parse. */
async function explain(error: unknown, code: Files | undefined): Promise<unknown> {
  const { cause } = error as Error;
  if (!(cause instanceof ApiError)) return error;
  const scripts = [...(cause.message.includes('SyntaxError') && code ? code.values() : [])]
    .flatMap((entry) => ('from' in entry && /\.[cm]?js$/.test(entry.from) ? [entry] : []))
    .sort((a, b) => b.stats.mtimeMs - a.stats.mtimeMs);
  for (const { from } of scripts.slice(0, MAX_PARSED)) {
    const mistake = await findSyntaxError(relative('.', from));
    if (mistake) return new CliError(mistake);
  }
  return new CliError(cause.summary);
}
