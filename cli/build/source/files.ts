import { createHash } from 'node:crypto';
import {
  chmodSync,
  constants,
  copyFileSync,
  linkSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  type Stats,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, isAbsolute, join, relative } from 'node:path';

/** A file of this machine, made contents, a symbolic link, or a folder. */
export type Entry =
  { from: string; stats: Stats } | { text: string } | { link: string } | { folder: true };

/** What a folder is to hold, by relative path. Nothing is copied until it is written. */
export type Files = Map<string, Entry>;

export const hashOf = (value: unknown): string =>
  createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 32);

/** Whether `path` is `folder`, or lies in it. */
export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith('../') && !isAbsolute(way);
}

export function commonFolder(first: string, paths: Iterable<string>): string {
  let folder = first;
  for (const path of paths) while (!isWithin(folder, path)) folder = dirname(folder);
  return folder;
}

/** A link at `path` that leads to `target`, both relative to the same folder. */
export function linkTo(path: string, target: string): Entry {
  return { link: relative(dirname(join('/', path)), join('/', target)) || '.' };
}

/** Tells an entry from its earlier selves on this machine, without reading it. */
export function stampOf(entry: Entry): string {
  if (!('from' in entry)) return JSON.stringify(entry);
  const { size, mode, mtimeMs, ctimeMs } = entry.stats;
  return `${entry.from} ${size} ${mode} ${mtimeMs} ${ctimeMs}`;
}

export const hashStamps = (files: Files): string =>
  hashOf([...files].map(([path, entry]) => [path, stampOf(entry)]));

/** The same on any machine that has the same files. Those that `isRead` refuses count by size. */
export function hashContents(files: Files, isRead: (path: string) => boolean = () => true): string {
  const hash = createHash('sha256');
  for (const path of [...files.keys()].sort()) {
    const entry = files.get(path)!;
    if ('from' in entry) {
      hash.update(`${path}\0${entry.stats.mode & 0o100}\0${entry.stats.size}\0`);
      if (isRead(path)) hash.update(readFileSync(entry.from));
    } else hash.update(`${path}\0${JSON.stringify(entry)}\0`);
  }
  return hash.digest('hex').slice(0, 32);
}

/** A folder of ours, which is made to hold one set of files after another. */
export class OutputFolder {
  #path: string;
  readonly #isShared: boolean;
  /** Stamps by path. */
  readonly #written = new Map<string, string>();

  /** `isShared`: every user may read it, whatever the modes of the originals. */
  constructor(path: string, { isShared = false } = {}) {
    this.#path = path;
    this.#isShared = isShared;
    mkdirSync(path, { recursive: true });
    if (isShared) chmodSync(path, 0o755);
  }

  get path(): string {
    return this.#path;
  }

  moveTo(path: string): void {
    renameSync(this.#path, path);
    this.#path = path;
  }

  /** Touches only what differs from the last time. A file that `twin` has too is linked from there. */
  write(files: Files, twin?: OutputFolder): void {
    const wanted = withParents(files);
    for (const [path, stamp] of [...this.#written].reverse()) {
      const entry = wanted.get(path);
      if (entry && stampOf(entry) === stamp) continue;
      rmSync(join(this.path, path), { recursive: true, force: true });
      this.#written.delete(path);
    }
    for (const [path, entry] of wanted) {
      if (this.#written.has(path)) continue;
      const stamp = stampOf(entry);
      if (twin && 'from' in entry && twin.#written.get(path) === stamp) {
        linkSync(join(twin.path, path), join(this.path, path));
      } else this.#create(join(this.path, path), entry);
      this.#written.set(path, stamp);
    }
  }

  #create(path: string, entry: Entry): void {
    if ('link' in entry) return symlinkSync(entry.link, path);
    if ('folder' in entry) mkdirSync(path, { recursive: true });
    else if ('text' in entry) writeFileSync(path, entry.text);
    else {
      copyFileSync(entry.from, path, constants.COPYFILE_FICLONE);
      // Python's bytecode is valid only while its source keeps its modification time.
      utimesSync(path, entry.stats.atime, Math.floor(entry.stats.mtimeMs / 1000));
      if (!this.#isShared) return;
    }
    const isExecutable = 'folder' in entry || ('from' in entry && entry.stats.mode & 0o100);
    chmodSync(path, isExecutable ? 0o755 : 0o644);
  }
}

/** Puts each folder before what it holds. A link in its place gives way, so none is written through. */
export function withParents(files: Files): Files {
  const all: Files = new Map();
  const folders = new Set(['.']);
  const addFolder = (path: string): void => {
    if (folders.has(path)) return;
    addFolder(dirname(path));
    folders.add(path);
    all.set(path, { folder: true });
  };
  for (const path of files.keys()) addFolder(dirname(path));
  for (const [path, entry] of files) if (!folders.has(path)) all.set(path, entry);
  return all;
}
