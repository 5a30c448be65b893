import { mkdirSync, readdirSync, renameSync, writeFileSync } from 'node:fs';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Orphan } from '../../driver';
import type { LogPosition } from '../containers/engine-log';

/** The folder under the socket root that holds the file cache. */
export const FILES_FOLDER = 'files';

/** Where the parts of a pod are. */
export interface Layout {
  sockets?: string;
  agentSocket?: string;
  /** The folder in which a spare runtime was given its function's files. */
  code?: string;
  /** The id of its relay or holder. */
  helper?: string;
  ownNetwork?: string;
  /** How far its output has been stored, if the engine keeps that. */
  position?: LogPosition;
}

interface PodRecord {
  spec: Orphan['spec'];
  layout: Layout;
}

/**
 * Keeps, in a file for each container, what a later agent needs in order to adopt it. Labels would
 * not do, because they are fixed before a spare learns its function.
 */
export class PodRecords {
  readonly #root: string;
  /** What earlier agents left under the root, and no adopted pod uses. */
  readonly #leftovers: Set<string>;

  constructor(root: string) {
    this.#root = root;
    const files = join(root, FILES_FOLDER);
    this.#leftovers = new Set([...pathsIn(root), ...pathsIn(files)]);
    this.#leftovers.delete(files);
  }

  write(id: string, record: PodRecord): void {
    try {
      const path = this.#pathOf(id);
      mkdirSync(this.#root, { recursive: true, mode: 0o700 });
      writeFileSync(`${path}.new`, JSON.stringify(record));
      renameSync(`${path}.new`, path);
    } catch {
      // The container runs all the same, and only cannot be adopted.
    }
  }

  read(id: string): Promise<PodRecord | undefined> {
    return readFile(this.#pathOf(id), 'utf8')
      .then((text) => JSON.parse(text) as PodRecord)
      .catch(() => undefined);
  }

  remove(id: string): Promise<void> {
    return removePath(this.#pathOf(id));
  }

  /** Keeps an adopted pod's files from being removed as leftovers. */
  keep(id: string, { sockets, agentSocket, code }: Layout): void {
    for (const path of [this.#pathOf(id), sockets, agentSocket, code])
      this.#leftovers.delete(path ?? '');
  }

  async removeLeftovers(): Promise<void> {
    await Promise.all([...this.#leftovers].map(removePath));
  }

  #pathOf(id: string): string {
    return join(this.#root, `${id}.json`);
  }
}

export function removePath(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true }).catch(() => {});
}

function pathsIn(folder: string): string[] {
  try {
    return readdirSync(folder).map((name) => join(folder, name));
  } catch {
    return [];
  }
}
