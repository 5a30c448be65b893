import { route } from '../api/client';
import type { App, Config } from '../api/types';
import { hashOf } from '../build/source/files';
import { deployApp } from '../deploy/app';
import type { Release } from '../deploy/request';
import { describeError } from '../errors';
import { print, say, warn } from '../output';
import { secondsSince } from '../progress';
import { functionsOf, isBackingService, mapFunctions } from '../project/func-file';
import { DevFunction, type DevParts } from './dev-function';
import { describeUrls, printLog } from './display';
import type { Selection } from '../project/load';
import { loadProject, type Project } from './project';
import { withVariables } from './variables';

/** Keeps an agent's app the same as a folder. */
export class Session {
  readonly #dir: string;
  readonly #selection: Selection;
  readonly #parts: DevParts;
  readonly #functions = new Map<string, DevFunction>();
  /** The name of the file that each function, or process, comes from. */
  readonly #fileNames = new Map<string, string>();
  readonly #secrets = new Map<string, string>();
  /** Changes that no function has seen, because the project could not be read. */
  readonly #unseen = new Set<string>();
  /** What has been printed, and is not printed again while it holds. */
  readonly #shown = { urls: '', warnings: new Set<string>(), volumes: new Set<string>() };
  #app: App | undefined;

  constructor(dir: string, selection: Selection, parts: DevParts) {
    this.#dir = dir;
    this.#selection = selection;
    this.#parts = parts;
  }

  /** What the functions are made from besides their own folders. */
  get inputs(): string[] {
    return [...this.#functions.values()].flatMap(({ inputs }) => inputs);
  }

  printLog(name: string, line: string): void {
    const fn = this.#functions.get(this.#fileNames.get(name) ?? name);
    printLog(name, line, fn?.stage.paths ?? [], fn?.dir ?? '.');
  }

  /** Never rejects: a mistake is printed, and the agent serves what it had. */
  async reload(changed: string[]): Promise<void> {
    const began = performance.now();
    for (const path of changed) this.#unseen.add(path);
    try {
      const project = this.#load();
      const app = await this.#syncApp(project);
      const paths = [...this.#unseen];
      this.#unseen.clear();
      await this.#removeOthers(project);
      // A migration fails unless its database has started.
      for (const isService of [true, false]) {
        const group = project.functions.filter(({ fn }) => isBackingService(fn) === isService);
        await Promise.all(group.map((one) => this.#reloadOne(app, project, one, paths, began)));
      }
      this.#announceVolumes(project);
      this.#printUrls(app);
    } catch (error) {
      this.#report('', error);
    }
  }

  #load(): Project {
    const warnings = new Set<string>();
    const project = loadProject(this.#dir, this.#selection, (line) => warnings.add(line));
    for (const line of warnings) if (!this.#shown.warnings.has(line)) warn(line);
    this.#shown.warnings = warnings;
    return project;
  }

  async #syncApp({ app: name, appFile }: Project): Promise<App> {
    const { api, scratch } = this.#parts;
    if (this.#app && this.#app.name !== name) {
      await api.delete(route`/v2/apps/${this.#app.id}` + '?volumes=true');
      this.#app = undefined;
      this.#functions.clear();
      this.#secrets.clear();
    }
    // Its syslog server is the deployed app's.
    const file = { ...appFile, syslog_url: undefined };
    const app = await deployApp(api, name, file, true);
    if (!this.#app) scratch.noteApp(app.id);
    return (this.#app = app);
  }

  /** First, so that a function that was renamed can keep its triggers' paths. */
  async #removeOthers({ functions }: Project): Promise<void> {
    for (const [name, { releases }] of this.#functions) {
      const file = functions.find(({ fn }) => fn.name === name)?.fn;
      // A function that has gained or lost its `processes` is another from now on.
      const isSameKind = ({ fn }: Release): boolean => !file?.processes === !fn.process_of;
      if (file && releases.every(isSameKind)) continue;
      for (const { fn } of releases) await this.#parts.api.delete(route`/v2/fns/${fn.id}`);
      this.#functions.delete(name);
      say(`Removed ${name}`);
    }
  }

  async #reloadOne(
    app: App,
    { appFile }: Project,
    { fn: file, local }: Project['functions'][number],
    changed: string[],
    began: number,
  ): Promise<void> {
    const { name } = file;
    const running = this.#functions.get(name) ?? new DevFunction(name, this.#parts);
    this.#functions.set(name, running);
    try {
      const secrets: Config = {};
      const fn = mapFunctions(file, (one) => {
        this.#fileNames.set(one.name, name);
        const given = withVariables(one, appFile, local);
        Object.assign(secrets, given.secrets);
        return given.fn;
      });
      await this.#setSecrets(app, secrets);
      const verb = running.releases.length > 0 ? 'Reloaded' : 'Started';
      const isNews = await running.reload(app.name, fn, changed, hashOf([appFile, secrets]));
      if (isNews) say(`${verb} ${name} in ${secondsSince(began)}`);
    } catch (error) {
      this.#report(name, error);
    }
  }

  async #setSecrets(app: App, secrets: Config): Promise<void> {
    for (const [name, value] of Object.entries(secrets)) {
      if (this.#secrets.get(name) === value) continue;
      await this.#parts.api.put(route`/v2/apps/${app.id}/secrets/${name}`, { value });
      this.#secrets.set(name, value);
    }
  }

  #announceVolumes({ functions }: Project): void {
    const mounts = functions.flatMap(({ fn }) => functionsOf(fn)).flatMap((fn) => fn.volumes ?? []);
    for (const { name } of mounts) {
      if (this.#shown.volumes.has(name)) continue;
      this.#shown.volumes.add(name);
      say(`The volume ${name} keeps its data over reloads, and is deleted when this command ends`);
    }
  }

  #printUrls(app: App): void {
    const { api, inspectors } = this.#parts;
    const served = [...this.#functions.values()]
      .flatMap(({ releases }) => releases)
      .map((release) => ({ release, debuggerPort: inspectors?.find(release.fn.name)?.port }));
    const urls = describeUrls(api.base, app.name, served).join('\n');
    if (urls !== this.#shown.urls) print(urls);
    this.#shown.urls = urls;
  }

  /** `name` is empty for a mistake in the project as a whole. */
  #report(name: string, error: unknown): void {
    if (this.#parts.signal.aborted) return;
    const isServed = name ? this.#functions.get(name)?.releases[0] : this.#app;
    say(`${name || 'hotfn'}: ${describeError(error)}`);
    say(
      `${isServed ? 'The last version that started still serves. ' : ''}Save a file to try again.`,
    );
  }
}
