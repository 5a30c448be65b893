import { readTomlFile } from '../../project/toml-file';

/** A package in uv.lock or poetry.lock. */
export interface LockedPackage {
  name: string;
  version: string;
  /** The names of the packages that it may need. */
  dependencies: string[];
  /** Where this version applies. */
  markers?: string;
  /** At most one of these: a path from the lockfile's folder, a URL for pip, or an index other than PyPI. */
  folder?: string;
  url?: string;
  index?: string;
}

interface UvPackage {
  name: string;
  version: string;
  dependencies?: { name: string }[];
  'resolution-markers'?: string[];
  source?: Partial<
    Record<'registry' | 'git' | 'url' | 'path' | 'directory' | 'editable' | 'virtual', string>
  >;
}

interface PoetryPackage {
  name: string;
  version: string;
  dependencies?: Record<string, { optional?: boolean }>;
  markers?: string | { main?: string };
  source?: { type: string; url: string; resolved_reference?: string; subdirectory?: string };
}

/** Python takes names that differ only in case or in punctuation to be the same. */
export const packageName = (name: string): string => name.toLowerCase().replace(/[-_.]+/g, '-');

export function readLockfile(path: string): LockedPackage[] {
  const packages = readTomlFile<{ package?: never[] }>(path)?.package ?? [];
  return path.endsWith('uv.lock') ? packages.map(fromUv) : packages.map(fromPoetry);
}

function fromUv({ name, version, source = {}, ...rest }: UvPackage): LockedPackage {
  const { registry = '', git } = source;
  // uv writes URL?subdirectory=FOLDER&rev=REF#COMMIT.
  const [, repository, query, commit] = /^([^?#]*)([^#]*)#(.*)/.exec(git ?? '') ?? [];
  const subdirectory = new URLSearchParams(query).get('subdirectory') ?? undefined;
  return {
    name: packageName(name),
    version,
    dependencies: (rest.dependencies ?? []).map((one) => packageName(one.name)),
    markers: rest['resolution-markers']?.map((one) => `(${one})`).join(' or '),
    folder: source.editable ?? source.directory ?? source.path ?? source.virtual,
    url: repository ? gitUrl(repository, commit, subdirectory) : source.url,
    index: /^https?:\/\/(?!pypi\.org\/)/.test(registry) ? registry : undefined,
  };
}

function fromPoetry({ name, version, markers, source, ...rest }: PoetryPackage): LockedPackage {
  const { type, url = '', resolved_reference, subdirectory } = source ?? {};
  const dependencies = Object.entries(rest.dependencies ?? {}).filter(([, one]) => !one.optional);
  const archive = type === 'url' ? url : undefined;
  return {
    name: packageName(name),
    version,
    dependencies: dependencies.map(([other]) => packageName(other)),
    markers: typeof markers === 'string' ? markers : markers?.main,
    folder: type === 'directory' || type === 'file' ? url : undefined,
    url: type === 'git' ? gitUrl(url, resolved_reference, subdirectory) : archive,
    index: type === 'legacy' ? url : undefined,
  };
}

function gitUrl(repository: string, commit = 'HEAD', subdirectory?: string): string {
  const url = repository.replace(/^(\w+@[^:/]+):/, 'ssh://$1/');
  return `git+${url}@${commit}${subdirectory ? `#subdirectory=${subdirectory}` : ''}`;
}
