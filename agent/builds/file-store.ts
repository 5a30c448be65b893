import { createHash, randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, readdir, rename, rm, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { MB } from '../../common';
import type { Listing, TarEntries, TarEntry } from '../../engine/builds';

const KEPT_MS = 7 * 86_400_000;
const KEPT_BYTES = 2048 * MB;
/** After this much has been added, the store is trimmed without waiting for the next sweep. */
const TRIM_AFTER_BYTES = 256 * MB;
/** What even an empty file takes of a disk. */
const BLOCK_BYTES = 4096;

/**
 * The files that one app has sent, each named by its SHA-256. The paths and links of an upload never
 * reach this machine's disk: they are only written into the archives that the engine is sent.
 */
export class FileStore {
  readonly #folder: string;
  readonly #unfinished = new Set<string>();
  #addedBytes = 0;

  constructor(folder: string) {
    this.#folder = folder;
  }

  get needsTrim(): boolean {
    return this.#addedBytes > TRIM_AFTER_BYTES;
  }

  /** The hashes of the listed files that it lacks. The others count as used now. */
  async missing({ files }: Listing): Promise<Set<string>> {
    const missing = new Set<string>();
    const now = new Date();
    for (const file of files.values()) {
      if (!('hash' in file)) continue;
      const path = join(this.#folder, file.hash);
      const stats = await stat(path).catch(() => undefined);
      if (stats?.size === file.size) await utimes(path, now, now);
      else missing.add(file.hash);
    }
    return missing;
  }

  /** Gives the hash of what it has stored. */
  async add(body: AsyncIterable<Buffer>): Promise<string> {
    const name = `unfinished-${randomUUID()}`;
    const path = join(this.#folder, name);
    const hash = createHash('sha256');
    const measure = (chunk: Buffer): void => {
      hash.update(chunk);
      this.#addedBytes += chunk.length;
    };
    this.#addedBytes += BLOCK_BYTES;
    this.#unfinished.add(name);
    try {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      await pipeline(async function* () {
        for await (const chunk of body) {
          measure(chunk);
          yield chunk;
        }
      }, createWriteStream(path));
      const digest = hash.digest('hex');
      await rename(path, join(this.#folder, digest));
      return digest;
    } catch (error) {
      await rm(path, { force: true });
      throw error;
    } finally {
      this.#unfinished.delete(name);
    }
  }

  /** The listed files for an archive, with `prefix` before each path. */
  entries({ files }: Listing, prefix = ''): TarEntries {
    const entries: TarEntries = new Map();
    for (const [path, file] of files) {
      let entry: TarEntry = { folder: 0o755 };
      if ('link' in file) entry = { link: file.link };
      if ('hash' in file) {
        const mode = file.isExecutable ? 0o755 : 0o644;
        entry = { copy: join(this.#folder, file.hash), mode, mtimeMs: file.mtimeMs };
      }
      entries.set(prefix + path, entry);
    }
    return entries;
  }

  /** Removes what a crash left, what has long been unused, and the least recently used beyond the bound. */
  async trim(now: number): Promise<void> {
    this.#addedBytes = 0;
    const files = [];
    for (const name of await readdir(this.#folder).catch(() => [])) {
      const stats = await stat(join(this.#folder, name)).catch(() => undefined);
      if (stats && !this.#unfinished.has(name))
        files.push({ name, size: stats.size, usedAt: stats.mtimeMs });
    }
    let bytes = 0;
    for (const { name, size, usedAt } of files.sort((a, b) => b.usedAt - a.usedAt)) {
      bytes += size + BLOCK_BYTES;
      if (name.startsWith('unfinished-') || bytes > KEPT_BYTES || now - usedAt > KEPT_MS)
        await rm(join(this.#folder, name), { force: true });
    }
  }
}
