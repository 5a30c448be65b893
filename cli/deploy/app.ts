import { type Api, ApiError, route } from '../api/client';
import { named } from '../api/lookup';
import type { App, Fn } from '../api/types';
import { CliError } from '../errors';
import { warn } from '../output';
import type { AppFile } from '../project/app-file';
import { describeKey, fileError, type FuncFile } from '../project/func-file';

/** Empty where there is no app.yaml, which then has no say. */
export function appRequest(file: AppFile | undefined): object {
  if (!file) return {};
  const { config = {}, annotations = {}, syslog_url, network, app_network } = file;
  return { config, annotations, syslog_url, network, app_network };
}

export function missingApp(name: string): CliError {
  return new CliError(`app "${name}" not found. Add --create-app to create it.`);
}

export async function deployApp(
  api: Api,
  name: string,
  file: AppFile | undefined,
  create?: boolean,
): Promise<App> {
  try {
    return await api.put<App>(route`/v2/deploy/apps/${name}`, { create, ...appRequest(file) });
  } catch (error) {
    throw error instanceof ApiError && error.status === 404 ? missingApp(name) : error;
  }
}

export async function findDeployed(api: Api, app: App, name: string): Promise<Fn | undefined> {
  return (await named<Fn>(api, '/v2/fns', { app_id: app.id, name }))[0];
}

export async function checkExpectations(api: Api, app: App, fn: FuncFile): Promise<void> {
  const expected = fn.expects?.config ?? [];
  if (!expected.some(({ required }) => required)) return;
  const deployed = await findDeployed(api, app, fn.name);
  const config = { ...app.config, ...deployed?.config, ...fn.config };
  for (const [index, { name, required }] of expected.entries()) {
    if (!required || Object.hasOwn(config, name) || fn.secrets?.includes(name)) continue;
    const fix = `hotfn config app ${app.name} ${name} VALUE`;
    throw fileError(fn, ['expects', 'config', index], `${name} is not set. Run: ${fix}`);
  }
}

/** Only a warning, because the other function may be the next to be deployed. */
export async function checkChain(api: Api, app: App, fn: FuncFile): Promise<void> {
  for (const key of ['on_success', 'on_failure'] as const) {
    const name = fn[key];
    if (!name || (await findDeployed(api, app, name))) continue;
    warn(describeKey(fn, [key], `the app ${app.name} has no function ${name} yet`));
  }
  for (const { name, describe } of fn.workflowFile?.calls ?? []) {
    if (await findDeployed(api, app, name)) continue;
    warn(describe(`the app ${app.name} has no function ${name} yet`));
  }
}
