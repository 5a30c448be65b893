import { existsSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { CliError } from '../../errors';
import { readTomlFile } from '../../project/toml-file';
import { type LockedPackage, packageName, readLockfile } from './python-lockfile';

// Turns a pyproject.toml into what pip reads, so that a build needs neither uv nor Poetry. The
// project's own dependencies are the requirements, and its lockfile gives the constraints. pip then
// follows extras and markers by itself, and never meets a package that is only for development.

/** Where a package comes from, as both uv and Poetry write it. */
interface Origin {
  path?: string;
  url?: string;
  git?: string;
  rev?: string;
  tag?: string;
  branch?: string;
  subdirectory?: string;
}

type PoetryDependency = Origin & {
  version?: string;
  extras?: string[];
  optional?: boolean;
  markers?: string;
  python?: string;
  platform?: string;
};

export interface Pyproject {
  project?: { name?: string; dependencies?: string[]; 'requires-python'?: string };
  tool?: {
    poetry?: { dependencies?: Record<string, string | PoetryDependency | PoetryDependency[]> };
    uv?: { sources?: Record<string, Origin>; workspace?: object };
  };
}

export interface PipLists {
  requirements: string;
  constraints: string;
}

const REQUIREMENT = /^\s*([\w.-]+)\s*(\[[^\]]*\])?[^;]*(;.*)?$/;

export const readPyproject = (dir: string): Pyproject =>
  readTomlFile<Pyproject>(join(dir, 'pyproject.toml')) ?? {};

/** The project's dependencies for production, each as a line of a requirements file. */
export function declaredRequirements({ project, tool }: Pyproject): string[] {
  if (Array.isArray(project?.dependencies)) {
    const sources = Object.entries(tool?.uv?.sources ?? {});
    return project.dependencies.map(String).map((line) => {
      const source = sources.find(([name]) => packageName(name) === nameIn(line))?.[1];
      return locatedAt(line, source && locationOf(source));
    });
  }
  return Object.entries(tool?.poetry?.dependencies ?? {})
    .filter(([name]) => name !== 'python')
    .flatMap(([name, value]) =>
      [typeof value === 'string' ? { version: value } : value]
        .flat()
        .filter(({ optional }: PoetryDependency) => !optional)
        .map((one) => poetryRequirement(name, one)),
    );
}

/** The files that decide `pipListsOf`, whether or not they exist. */
export const pyprojectInputs = (dir: string): string[] => [
  join(dir, 'pyproject.toml'),
  join(dir, 'poetry.lock'),
  join(uvRootOf(dir), 'uv.lock'),
];

export function pipListsOf(dir: string): PipLists {
  const declared = declaredRequirements(readPyproject(dir));
  const path = pyprojectInputs(dir).slice(1).findLast(existsSync);
  if (!path || declared.length === 0) return { requirements: declared.join('\n'), constraints: '' };

  const locked = readLockfile(path);
  const locationIn = ({ folder, url }: LockedPackage): string | undefined =>
    folder === undefined ? url : `./${relative(dir, resolve(dirname(path), folder))}`;
  const find = (name: string): LockedPackage => {
    const found = locked.find((one) => one.name === name);
    if (found) return found;
    const command = path.endsWith('uv.lock') ? 'uv lock' : 'poetry lock';
    throw new CliError(`${path} is out of date, as it lacks ${name}. Run \`${command}\`.`);
  };
  const named = declared.filter((line) => !isPath(line));
  const requirements = named.map((line) => locatedAt(line, locationIn(find(nameIn(line)))));
  // pip would ask an index for a package of the user's own that only another such package needs.
  const needed = new Set(named.map(nameIn));
  for (const line of declared.filter(isPath)) {
    const own = locked.find((one) => locationIn(one) === line.replace(/\[.*|\s*;.*/, ''));
    if (own) needed.add(own.name);
    requirements.push(line);
  }
  const direct = new Set(needed);
  const indexes = new Set<string>();
  for (const name of needed) {
    for (const one of locked.filter((other) => other.name === name)) {
      for (const other of one.dependencies) needed.add(other);
      if (one.index) indexes.add(`--extra-index-url ${one.index}`);
      const location = locationIn(one);
      if (location && !direct.has(name)) requirements.push(locatedAt(name, location));
    }
  }
  const pins = locked.filter((one) => !locationIn(one)).flatMap((one) => pinOf(one, locked));
  return { requirements: [...indexes, ...requirements].join('\n'), constraints: pins.join('\n') };
}

/** A package that is locked at several versions is pinned only where its markers say which is meant. */
function pinOf({ name, version, markers }: LockedPackage, all: LockedPackage[]): string[] {
  if (all.filter((one) => one.name === name).length === 1) return [`${name}==${version}`];
  return markers ? [`${name}==${version} ; ${markers}`] : [];
}

/** The root of the uv workspace that the project is in, or else its own folder. */
function uvRootOf(dir: string): string {
  for (let at = dir; at !== dirname(at); at = dirname(at)) {
    if (existsSync(join(at, 'uv.lock'))) {
      return at === dir || readPyproject(at).tool?.uv?.workspace ? at : dir;
    }
  }
  return dir;
}

const isPath = (line: string): boolean => /^[./]/.test(line);
const nameIn = (line: string): string => packageName(/[\w.-]+/.exec(line)?.[0] ?? '');

/** The same requirement, taken from a folder or a URL. */
function locatedAt(line: string, location: string | undefined): string {
  const [, name, extras = '', markers] = REQUIREMENT.exec(line) ?? [];
  if (!location || !name) return line;
  const where = isPath(location) ? location + extras : `${name}${extras} @ ${location}`;
  return markers ? `${where} ${markers}` : where;
}

function locationOf({
  path,
  url,
  git,
  rev,
  tag,
  branch,
  subdirectory,
}: Origin): string | undefined {
  if (path) return path.startsWith('/') ? path : `./${join(path)}`.replace(/\/$/, '');
  const ref = rev ?? tag ?? branch;
  const address = git ? `git+${git}${ref ? `@${ref}` : ''}` : url;
  return address && subdirectory ? `${address}#subdirectory=${subdirectory}` : address;
}

function poetryRequirement(name: string, dependency: PoetryDependency): string {
  const { version = '*', extras, markers, python, platform } = dependency;
  const conditions = [
    ...(markers ? [`(${markers})`] : []),
    ...(platform ? [`sys_platform == "${platform}"`] : []),
    ...specifiersOf(python ?? '*').map((one) =>
      one.replace(/^(\D+)(.*)/, 'python_version $1 "$2"'),
    ),
  ];
  const line = [
    name,
    extras?.length ? `[${extras.join(',')}]` : '',
    specifiersOf(version).join(','),
    conditions.length > 0 ? ` ; ${conditions.join(' and ')}` : '',
  ];
  return locatedAt(line.join(''), locationOf(dependency));
}

/** Poetry's ranges, such as `^1.2` and `~1.2`, in pip's terms. pip has no "or", so that allows any. */
export function specifiersOf(range: string): string[] {
  if (range.includes('|')) return [];
  return [...range.matchAll(/([<>=!~^]*)\s*(\d[\w.*+!-]*)/g)].flatMap(([, sign, version = '']) => {
    if (sign !== '^' && sign !== '~') return [`${!sign || sign === '=' ? '==' : sign}${version}`];
    const parts = (/^[\d.]*\d/.exec(version)?.[0] ?? '').split('.').map(Number);
    const significant = sign === '~' ? 1 : parts.findIndex((part) => part > 0);
    const at = significant < 0 ? parts.length - 1 : Math.min(significant, parts.length - 1);
    return [`>=${version}`, `<${[...parts.slice(0, at), parts[at]! + 1].join('.')}`];
  });
}
