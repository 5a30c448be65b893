import { existsSync, readdirSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { type Manifest, readManifest } from '../../project/package-json';
import { realPathOf } from '../source/walk';

/** One package's use of another, as Node resolves it. */
export interface Edge {
  /** The real folder of the package that asks. */
  from: string;
  name: string;
  /** Where Node finds it, which may be a link. */
  found: string;
  real: string;
}

/** Installed packages, found by following what each needs. It suits npm's, pnpm's and Yarn's layouts. */
export class PackageGraph {
  /** By real folder. */
  readonly packages = new Map<string, Manifest>();
  readonly #edges: Edge[] = [];
  readonly #root: string;

  /** No search from inside `root` goes above it. */
  constructor(root: string) {
    this.#root = root;
  }

  /** Those that lead to a package of the graph. */
  get edges(): Edge[] {
    return this.#edges.filter(({ real }) => this.packages.has(real));
  }

  /** Adds a package with all that it needs, and gives its folder if it is installed. */
  add(from: string, name: string): string | undefined {
    const real = this.note(from, name);
    if (!real || this.packages.has(real)) return real;
    const manifest = readManifest(real) ?? {};
    this.packages.set(real, manifest);
    const { dependencies, optionalDependencies, peerDependencies, peerDependenciesMeta } = manifest;
    for (const needed of Object.keys({ ...dependencies, ...optionalDependencies })) {
      this.add(real, needed);
    }
    for (const peer of Object.keys(peerDependencies ?? {})) {
      if (peerDependenciesMeta?.[peer]?.optional) this.note(real, peer);
      else this.add(real, peer);
    }
    return real;
  }

  /** pnpm lets any package find those in one hidden folder of the project's root. */
  noteHoisted(root: string): void {
    const store = join(root, 'node_modules/.pnpm');
    for (const name of packageNames(store)) this.note(store, name);
  }

  /** Keeps the way to a package, in case something else brings that in. */
  note(from: string, name: string): string | undefined {
    const edge = this.#find(from, name);
    if (edge) this.#edges.push(edge);
    return edge?.real;
  }

  /** The folder of the package that Node would load. */
  resolve(from: string, name: string): string | undefined {
    return this.#find(from, name)?.real;
  }

  #find(from: string, name: string): Edge | undefined {
    for (let folder = from; ; folder = dirname(folder)) {
      const found = join(folder, 'node_modules', name);
      const real = basename(folder) === 'node_modules' ? undefined : realPathOf(found);
      if (real) return { from, name, found, real };
      if (folder === this.#root || folder === dirname(folder)) return undefined;
    }
  }
}

/** The packages in a folder's own node_modules. */
export function packageNames(dir: string): string[] {
  const list = (...parts: string[]): string[] => {
    const folder = join(dir, 'node_modules', ...parts);
    return existsSync(folder) ? readdirSync(folder).filter((name) => !name.startsWith('.')) : [];
  };
  return list().flatMap((name) =>
    name.startsWith('@') ? list(name).map((inner) => `${name}/${inner}`) : [name],
  );
}
