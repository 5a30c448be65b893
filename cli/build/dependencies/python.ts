import { existsSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { readIfPresent } from '../../project/text-file';
import { collectCode } from '../source/code';
import { commonFolder, type Files } from '../source/files';
import { hashCode } from '../source/fingerprint';
import { walk } from '../source/walk';
import { pipListsOf, pyprojectInputs } from './pyproject';
import { splitRequirements } from './requirements';
import type { Dependencies } from './types';

const TARGET = '.hotfn-packages';
const PIP = ['python3', '-m', 'pip', 'install', '--disable-pip-version-check', '--no-cache-dir'];
const CONSTRAINTS = '.hotfn-constraints.txt';

/**
 * What requirements.txt names, or else pyproject.toml. It goes beside the code, which is on Python's
 * path with either driver.
 */
export function pythonDependencies(dir: string, code: Files): Dependencies | undefined {
  const requirements = join(dir, 'requirements.txt');
  const hasList = existsSync(requirements);
  const { requirements: text, constraints } = hasList
    ? { requirements: readIfPresent(requirements), constraints: '' }
    : pipListsOf(dir);
  if (!/^\s*[^#\s]/m.test(text)) return undefined;

  const inputs = [...pathsNamedBy(requirements, dir, new Set(hasList ? [requirements] : []), text)];
  const root = commonFolder(dir, inputs);
  const cwd = relative(root, dir);
  const files: Files = new Map();
  for (const from of inputs) {
    const to = relative(root, from);
    const stats = statSync(from);
    if (stats.isFile()) files.set(to, { from, stats });
    else {
      const own = from === dir ? code : collectCode(from).files;
      for (const [path, entry] of own) files.set(join(to, path), entry);
    }
  }
  // Each list has a target of its own, since pip does not add to a folder that is there, such as bin.
  const lists = splitRequirements(text).map((list, at) => ({
    ...list,
    name: at === 0 ? 'requirements.txt' : `.hotfn-requirements-${at}.txt`,
    target: at === 0 ? TARGET : `${TARGET}-${at}`,
  }));
  for (const { name, text, target } of lists) {
    files.set(join(cwd, name), { text }).set(join(cwd, target), { folder: true });
  }
  if (constraints) files.set(join(cwd, CONSTRAINTS), { text: constraints });
  const pip = constraints ? [...PIP, '-c', CONSTRAINTS] : PIP;
  const commands = lists.map(({ name, flags, target }) => ({
    cwd,
    words: [...pip, ...flags, '--target', target, '-r', name],
  }));
  return {
    fingerprint: hashCode(files),
    inputs: hasList ? inputs : [...inputs, requirements, ...pyprojectInputs(dir)],
    async obtain(installer) {
      const folder = await installer.install({ files, commands });
      const installed = lists.flatMap(({ target }) => [...walk(join(folder, cwd, target))]);
      return { installed: new Map(installed), local: new Map() };
    },
  };
}

/** Adds the local files and folders that a list names: other lists, wheels and projects. */
function pathsNamedBy(
  list: string,
  cwd: string,
  found: Set<string>,
  text = readIfPresent(list),
): Set<string> {
  for (const line of text.split(/\r?\n/)) {
    const [, flag, name = ''] =
      /^\s*(?:(-[rcef]|--(?:requirement|constraint|editable|find-links))[\s=]*)?(?:[\w.-]+\s*@\s*)?(?:file:)?([^\s#;[]+)/.exec(
        line,
      ) ?? [];
    const isList = /^-(r|c|-req|-con)/.test(flag ?? '');
    const path = resolve(isList ? dirname(list) : cwd, name);
    const isPath = flag !== undefined || /^\.|\/|\.(whl|zip|tar\.gz)$/.test(name);
    if (!isPath || name.startsWith('/') || found.has(path) || !existsSync(path)) continue;
    found.add(path);
    if (isList) pathsNamedBy(path, cwd, found);
  }
  return found;
}
