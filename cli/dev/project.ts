import { realpathSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import type { Config } from '../api/types';
import type { AppFile } from '../project/app-file';
import { requireEnvironment } from '../project/environments';
import type { FuncFile } from '../project/func-file';
import { mapHosts, withAppInHosts } from '../project/hosts';
import { findAppFile, loadFunctions, type Selection } from '../project/load';
import { findFile } from '../project/locate';
import { readEnvFiles } from './variables';

export interface Project {
  app: string;
  appFile: AppFile | undefined;
  functions: { fn: FuncFile; local: Config }[];
}

const DEFAULT_APP = 'dev';
const SHARED_FILES = ['app.yaml', 'app.yml', 'app.json', '.env'];

/** A folder is a whole app, unless it has a func.yml and no app.yaml. */
const isApp = (dir: string): boolean => !findFile(dir, 'func') || Boolean(findFile(dir, 'app'));

/** Reads the folder as `deploy` does, with `--all` for an app, and the `.env` files in it. */
export function loadProject(
  dir: string,
  { app, env }: Pick<Selection, 'app' | 'env'>,
  warn: (line: string) => void,
): Project {
  const selection = { all: isApp(dir), app, env };
  const fns = loadFunctions(dir, selection, warn);
  const appFile = findAppFile(dir, selection, warn);
  requireEnvironment(env, [...fns, appFile]);
  const above = relative('.', dirname(resolve(dir))) || '.';
  const shared = selection.all ? [dir] : findFile(above, 'app') ? [above] : [];
  const name = app ?? appFile?.name ?? DEFAULT_APP;
  return {
    app: name,
    appFile,
    functions: fns.map((fn) => ({
      fn: mapHosts(withAppInHosts(fn, name), localHost),
      local: readEnvFiles([...shared, fn.dir]),
    })),
  };
}

/** A domain leads to the deployed app. Browsers and curl take a name under .localhost to be here. */
const localHost = (host: string): string =>
  host.endsWith('.localhost') ? host : `${host}.localhost`;

/** The real paths of all that `loadProject` may read. */
export function projectPaths(dir: string): string[] {
  const near = [dirname(resolve(dir)), '.'].filter((one) => findFile(one, 'app'));
  const files = near.flatMap((one) => SHARED_FILES.map((name) => join(realpathSync(one), name)));
  return [realpathSync(dir), ...files];
}
