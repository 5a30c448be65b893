import { type Api, route } from '../api/client';
import { named } from '../api/lookup';
import type { App, Fn } from '../api/types';
import { prepareSource } from '../build/programs/steps';
import { type OutputOptions, print, printJson, say } from '../output';
import { Progress } from '../progress';
import type { AppFile } from '../project/app-file';
import { type FuncFile, functionsOf } from '../project/func-file';
import { appRequest, findDeployed, missingApp } from './app';
import { buildHash, type Change, isBuiltFrom, plannedChanges } from './changes';
import type { Delivery } from './deliver';
import { declaredFields, type DeployRequest, draftRequest } from './request';

interface Plan {
  name: string;
  action: 'create' | 'update' | 'delete' | 'none';
  changes: Change[];
  /** Of a function. It is `unknown` where `build` commands, which a dry run leaves out, decide it. */
  code?: 'changed' | 'unchanged' | 'unknown';
}

type Options = Omit<Delivery, 'progress'> & OutputOptions & { createApp?: boolean };

/** Shows what a deploy would change. It writes no file, builds nothing and changes no agent. */
export async function dryRun(
  name: string,
  appFile: AppFile | undefined,
  fns: FuncFile[],
  options: Options,
): Promise<void> {
  const { api } = options;
  const [app] = await named<App>(api, '/v2/apps', { name });
  if (!app && !options.createApp) throw missingApp(name);
  const appPlan = await planApp(api, name, app, appFile);
  const functions: Plan[] = [];
  for (const fn of fns) functions.push(...(await planFile(app, fn, fns.length > 1, options)));

  if (options.output === 'json') return printJson({ app: appPlan, functions });
  if (appPlan.action !== 'none') report(`the app ${name}`, appPlan);
  for (const plan of functions) report(`${name}/${plan.name}`, plan);
  say('This was a dry run: nothing was changed.');
}

async function planApp(api: Api, name: string, app?: App, file?: AppFile): Promise<Plan> {
  if (!app) return { name, action: 'create', changes: [] };
  const path = route`/v2/deploy/apps/${name}/plan`;
  const { changes } = await api.post<{ changes: Change[] }>(path, appRequest(file));
  return { name, action: changes.length > 0 ? 'update' : 'none', changes };
}

async function planFile(
  app: App | undefined,
  file: FuncFile,
  isOneOfMany: boolean,
  options: Options,
): Promise<Plan[]> {
  const progress = new Progress({ name: isOneOfMany ? file.name : undefined });
  const draft =
    file.build.length === 0
      ? await draftRequest(file, () => prepareSource(file, progress))
      : undefined;
  const plans: Plan[] = [];
  for (const [at, fn] of functionsOf(file).entries()) {
    const built = draft && { fields: draft.fields[at]!, hash: buildHash(file, draft, options) };
    plans.push(await planFunction(app, fn, built, options));
  }
  if (!app || !file.processes) return plans;
  const { items } = await options.api.list<Fn>('/v2/fns', { app_id: app.id });
  const removed = items.filter(
    ({ name, process_of }) => process_of === file.name && !plans.some((one) => one.name === name),
  );
  return [...plans, ...removed.map(({ name }): Plan => ({ name, action: 'delete', changes: [] }))];
}

/** `draft` is absent where `build` commands would have to run first. */
async function planFunction(
  app: App | undefined,
  fn: FuncFile,
  draft: { fields: DeployRequest; hash: string } | undefined,
  options: Options,
): Promise<Plan> {
  const { name } = fn;
  const deployed = app && (await findDeployed(options.api, app, name));
  if (!deployed) {
    const changes = fn.triggers.map((to) => ({ key: `triggers.${to.name}`, to }));
    return { name, action: 'create', changes };
  }
  const fields = draft?.fields ?? declaredFields(fn);
  // A service's definitions are read from its code, and it cannot be planned without them.
  const canPlan = draft !== undefined || fn.integration !== 'faaslang';
  const changes = canPlan ? await plannedChanges(options.api, app.name, name, fields) : [];
  if (!draft) {
    // Its commands are unknown too, since they may come from the scripts of a package.json.
    const isKnown = ({ key, from, to }: Change): boolean =>
      key === 'release' ? from === undefined || to === undefined : !/^(entrypoint|cmd)$/.test(key);
    return { name, action: 'update', changes: changes.filter(isKnown), code: 'unknown' };
  }
  const isSame = isBuiltFrom(deployed, draft.hash);
  const action = isSame && changes.length === 0 ? 'none' : 'update';
  return { name, action, changes, code: isSame ? 'unchanged' : 'changed' };
}

function report(what: string, { action, changes, code }: Plan): void {
  print(action === 'none' ? `No change to ${what}` : `Would ${action} ${what}`);
  if (code === 'changed') print('  ~ code');
  if (code === 'unknown') print('  ? code, which its build commands decide');
  for (const { key, from, to } of changes) {
    const mark = from === undefined ? '+' : to === undefined ? '-' : '~';
    const values = [from, to].filter((value) => value !== undefined).map(brief);
    // A log of this may be read by more people than the config may.
    const isShown = !/^(config\.|definitions$|workflow$)/.test(key);
    print(`  ${mark} ${key}${isShown ? `: ${[...new Set(values)].join(' -> ')}` : ''}`);
  }
}

function brief(value: unknown): string {
  const { type, source } = Object(value) as Partial<Record<string, string>>;
  return type && source ? `${type} ${source}` : JSON.stringify(value);
}
