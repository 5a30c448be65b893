import { dirname, relative, resolve, sep } from 'node:path';
import { Api, ApiError, route } from '../api/client';
import { named } from '../api/lookup';
import { type App, endpointOf, type Fn, type System } from '../api/types';
import type { ImageOptions } from '../build/image';
import { imageName, requireRegistry } from '../build/image-name';
import { planBuild } from '../build/plan';
import { type CanaryOptions, reportCanary } from '../commands/traffic';
import { CliError } from '../errors';
import { type OutputOptions, print, printJson, say, warn } from '../output';
import { type AppFile, loadApp } from '../project/app-file';
import { nextVersion, writeVersion } from '../project/bump';
import { fileError, type FuncFile, loadFunction } from '../project/func-file';
import { findFunctionFolders, requireFolder } from '../project/locate';
import { type Release, release } from './release';

export interface DeployOptions extends ImageOptions, OutputOptions, CanaryOptions {
  app?: string;
  createApp?: boolean;
  local?: boolean;
  bump: boolean;
  all?: boolean;
  registry?: string;
}

export async function deploy(dir: string, options: DeployOptions): Promise<void> {
  // Whatever can be found wrong in the files is found before anything is changed.
  const loaded = options.all ? loadAll(dir) : [loadFunction(dir, { warn })];
  const fns = loaded.map((fn) =>
    options.bump ? { ...fn, version: nextVersion(fn, 'patch') } : fn,
  );
  // A build step may be what writes the Dockerfile or the code.
  for (const fn of fns) if (fn.build.length === 0) planBuild(fn);
  const appFile = findAppFile(dir, options);
  const appName = options.app ?? appFile?.name;
  if (!appName) throw new CliError('name the app, with --app or in an app.yaml');

  const api = new Api();
  const { driver, platform: agentPlatform } = await api.get<System>('/v2/system');
  const push = !options.local && driver !== 'process';
  for (const fn of push ? fns : []) {
    requireRegistry(
      imageName(fn, options.registry),
      ', or add --local if the agent uses this Docker engine',
    );
  }
  const app = await deployApp(api, appName, appFile, options.createApp);
  for (const fn of fns) await checkExpectations(api, app, fn);

  const releases: Release[] = [];
  for (const fn of fns) {
    say(`Deploying ${[fn.name, fn.version].filter(Boolean).join(' ')} to app ${appName}`);
    if (fn.assumedDefaultFormat) {
      say(
        `${fn.yaml.path} has no schema_version or format, so it is a 2018 file with format: default`,
      );
    }
    if (options.bump && fn.version) writeVersion(fn, fn.version);
    const released = await release(fn, {
      ...options,
      api,
      app: appName,
      driver,
      agentPlatform,
      push,
    });
    releases.push(released);
    if (options.output !== 'json') report(appName, released);
    reportCanary(appName, released.fn, options);
  }
  for (const fn of fns) await checkChain(api, app, fn);
  if (options.output === 'json') printJson(options.all ? releases : releases[0]);
}

/** `fn` looks in the current folder. An app.yaml beside or just above the function is nearer. */
function findAppFile(dir: string, { all, app }: DeployOptions): AppFile | undefined {
  const near = loadApp(all ? [dir] : [dir, dirname(resolve(dir))], warn);
  // One app's settings must not land in another merely because of where a folder lies.
  const fits = app === undefined || near?.name === app || all;
  return (fits ? near : undefined) ?? loadApp(['.'], near ? () => {} : warn);
}

/** The functions under a folder, each after those that it hands its outcome to. */
function loadAll(root: string): FuncFile[] {
  requireFolder(root);
  const byName = new Map<string, FuncFile>();
  for (const dir of findFunctionFolders(root)) {
    const defaultName = relative(root, dir).replaceAll(sep, '-') || undefined;
    const fn = loadFunction(dir, { warn, defaultName });
    const twin = byName.get(fn.name);
    if (twin) throw fileError(fn, ['name'], `${twin.yaml.path} is also named ${fn.name}`);
    byName.set(fn.name, fn);
  }
  if (byName.size === 0) throw new CliError(`there is no func.yml under ${resolve(root)}`);

  const ordered: FuncFile[] = [];
  const visit = (name: string | undefined): void => {
    const fn = byName.get(name ?? '');
    if (!fn) return;
    byName.delete(fn.name);
    visit(fn.on_success);
    visit(fn.on_failure);
    ordered.push(fn);
  };
  for (const name of byName.keys()) visit(name);
  return ordered;
}

async function deployApp(api: Api, name: string, file?: AppFile, create?: boolean): Promise<App> {
  const { config = {}, annotations = {}, syslog_url, network } = file ?? {};
  const declared = file && { config, annotations, syslog_url, network };
  try {
    return await api.put<App>(route`/v2/deploy/apps/${name}`, { create, ...declared });
  } catch (error) {
    if (!(error instanceof ApiError && error.status === 404)) throw error;
    throw new CliError(`app "${name}" not found. Add --create-app to create it.`);
  }
}

async function checkExpectations(api: Api, app: App, fn: FuncFile): Promise<void> {
  const expected = fn.expects?.config ?? [];
  if (!expected.some(({ required }) => required)) return;
  const [deployed] = await named<Fn>(api, '/v2/fns', { app_id: app.id, name: fn.name });
  const config = { ...app.config, ...deployed?.config, ...fn.config };
  for (const [index, { name, required }] of expected.entries()) {
    if (!required || Object.hasOwn(config, name) || fn.secrets?.includes(name)) continue;
    const fix = `hotfn config app ${app.name} ${name} VALUE`;
    throw fileError(fn, ['expects', 'config', index], `${name} is not set. Run: ${fix}`);
  }
}

/** Only a warning, because the other function may be the next to be deployed. */
async function checkChain(api: Api, app: App, fn: FuncFile): Promise<void> {
  for (const key of ['on_success', 'on_failure'] as const) {
    const name = fn[key];
    if (!name || (await named(api, '/v2/fns', { app_id: app.id, name })).length > 0) continue;
    warn(fn.yaml.describe([key], `the app ${app.name} has no function ${name} yet`));
  }
}

function report(app: string, { fn, triggers, removed_triggers }: Release): void {
  print(`Deployed ${app}/${fn.name}, revision ${fn.revision}`);
  for (const trigger of triggers) {
    print(`  ${trigger.type}  ${trigger.type === 'http' ? endpointOf(trigger) : trigger.source}`);
  }
  for (const name of removed_triggers)
    print(`  removed the trigger ${name}, which the file no longer has`);
}
