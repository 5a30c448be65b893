import { dirname, relative, resolve, sep } from 'node:path';
import { CliError } from '../errors';
import { type AppFile, loadApp } from './app-file';
import { fileError, type FuncFile, functionsOf, isBackingService, loadFunction } from './func-file';
import { findFunctionFolders, requireFolder } from './locate';

type Warn = (line: string) => void;

export interface Selection {
  /** Every function under the folder, and not only its own. */
  all?: boolean;
  app?: string;
  env?: string;
  /** A preview also gets the environment `preview`. */
  preview?: string;
}

const environmentsOf = ({ env, preview }: Selection): string[] =>
  [env, preview === undefined ? undefined : 'preview'].flatMap((name) => name ?? []);

export function loadFunctions(dir: string, selection: Selection, warn: Warn): FuncFile[] {
  const environments = environmentsOf(selection);
  return selection.all
    ? loadAll(dir, warn, environments)
    : [loadFunction(dir, { warn, environments })];
}

/** `fn` looks in the current folder. An app.yaml beside or just above the function is nearer. */
export function findAppFile(dir: string, selection: Selection, warn: Warn): AppFile | undefined {
  const { all, app } = selection;
  const environments = environmentsOf(selection);
  const near = loadApp(all ? [dir] : [dir, dirname(resolve(dir))], warn, environments);
  // One app's settings must not land in another merely because of where a folder lies.
  const fits = app === undefined || near?.name === app || all;
  return (fits ? near : undefined) ?? loadApp(['.'], near ? () => {} : warn, environments);
}

/** The functions under a folder: backing services first, and each after those that it hands its outcome to. */
function loadAll(root: string, warn: Warn, environments: string[]): FuncFile[] {
  requireFolder(root);
  const byName = new Map<string, FuncFile>();
  for (const dir of findFunctionFolders(root)) {
    const defaultName = relative(root, dir).replaceAll(sep, '-') || undefined;
    const fn = loadFunction(dir, { warn, defaultName, environments });
    for (const name of new Set([fn, ...functionsOf(fn)].map((one) => one.name))) {
      const twin = byName.get(name);
      if (twin) throw fileError(fn, ['name'], `${twin.yaml.path} is also named ${name}`);
      byName.set(name, fn);
    }
  }
  if (byName.size === 0) {
    throw new CliError(`there is no func.yml under ${resolve(root)}. \`hotfn init\` writes one.`);
  }

  const ordered: FuncFile[] = [];
  const visited = new Set<FuncFile>();
  const visit = (name: string | undefined): void => {
    const fn = byName.get(name ?? '');
    if (!fn || visited.has(fn)) return;
    visited.add(fn);
    for (const one of functionsOf(fn)) [one.on_success, one.on_failure].forEach(visit);
    for (const call of fn.workflowFile?.calls ?? []) visit(call.name);
    ordered.push(fn);
  };
  for (const [name, fn] of byName) if (isBackingService(fn)) visit(name);
  for (const name of byName.keys()) visit(name);
  return ordered;
}
