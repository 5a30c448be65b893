import { CliError } from '../errors';
import { type Api, route } from './client';
import { findApp, findFn, named, resolveFn } from './lookup';
import type { App } from './types';

/** One function or a whole app, whose `calls` and `logs` are under `path`. */
export interface Scope {
  path: string;
  fnId?: string;
}

export const scopeOfFn = (id: string): Scope => ({ path: route`/v2/fns/${id}`, fnId: id });
const scopeOfApp = (id: string): Scope => ({ path: route`/v2/apps/${id}` });

/** Takes what `resolveFn` does, `--app`, or the name of an app that no function has. */
export async function resolveScope(
  api: Api,
  [first, second]: (string | undefined)[],
  appName: string | undefined,
): Promise<Scope> {
  if (appName !== undefined) {
    if (second !== undefined) throw new CliError('with --app, name at most a function');
    if (first === undefined) return scopeOfApp((await findApp(api, appName)).id);
    return scopeOfFn((await findFn(api, appName, first)).id);
  }
  if (first === undefined)
    throw new CliError('name a function: APP FUNCTION, or its id; or an app');
  if (second === undefined && first !== '') {
    const [[app], [fn]] = await Promise.all([
      named<App>(api, '/v2/apps', { name: first }),
      named(api, '/v2/fns', { name: first }),
    ]);
    if (app && !fn) return scopeOfApp(app.id);
  }
  return scopeOfFn((await resolveFn(api, first, second)).id);
}
