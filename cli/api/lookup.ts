import { isId } from '../../common';
import { CliError } from '../errors';
import { type Api, ApiError, route } from './client';
import type { App, Fn, Page, Resource, Trigger } from './types';

/** Compares names itself, because the agent reads an empty filter as no filter. */
export async function named<Item extends Resource>(
  api: Api,
  path: string,
  query: Record<string, string> & { name: string },
): Promise<Item[]> {
  const { items } = await api.get<Page<Item>>(path, { ...query, per_page: 100 });
  return items.filter(({ name }) => name === query.name);
}

export async function findApp(api: Api, name: string): Promise<App> {
  const [app] = await named<App>(api, '/v2/apps', { name });
  if (!app) throw new CliError(`app "${name}" not found. See \`hotfn list apps\`.`);
  return app;
}

export async function findFn(api: Api, appName: string, name: string): Promise<Fn> {
  const app = await findApp(api, appName);
  const [fn] = await named<Fn>(api, '/v2/fns', { app_id: app.id, name });
  if (fn) return fn;
  throw new CliError(`function "${name}" not found. See \`hotfn list functions ${appName}\`.`);
}

export async function findTrigger(
  api: Api,
  appName: string,
  fnName: string,
  name: string,
): Promise<Trigger> {
  const fn = await findFn(api, appName, fnName);
  const query = { app_id: fn.app_id, fn_id: fn.id, name };
  const [trigger] = await named<Trigger>(api, '/v2/triggers', query);
  if (trigger) return trigger;
  throw new CliError(
    `trigger "${name}" not found. See \`hotfn list triggers ${appName} ${fnName}\`.`,
  );
}

export function findFnById(api: Api, id: string): Promise<Fn> {
  return api.get<Fn>(route`/v2/fns/${id}`);
}

/** Finds the one function, in any app, that has this name. */
export async function findFnByName(api: Api, name: string): Promise<Fn> {
  const [fn, ...others] = await named<Fn>(api, '/v2/fns', { name });
  if (!fn) throw new CliError(`no app has a function named "${name}"`);
  if (others.length === 0) return fn;
  const apps = await Promise.all(
    [fn, ...others].map(({ app_id }) => api.get<App>(route`/v2/apps/${app_id}`)),
  );
  const names = apps.map((app) => app.name).sort();
  throw new CliError(
    `several apps have a function named "${name}": ${names.join(', ')}. Name the app first.`,
  );
}

/** Takes `APP FUNCTION`, a function's id, or a name that only one function has. */
export async function resolveFn(api: Api, first?: string, second?: string): Promise<Fn> {
  if (first === undefined) throw new CliError('name a function: APP FUNCTION, or its id');
  if (second !== undefined) return findFn(api, first, second);
  if (isId(first)) {
    try {
      return await findFnById(api, first);
    } catch (error) {
      // A name may look like an id.
      if (!(error instanceof ApiError && error.status === 404)) throw error;
      if ((await named(api, '/v2/fns', { name: first })).length === 0) throw error;
    }
  }
  return findFnByName(api, first);
}
