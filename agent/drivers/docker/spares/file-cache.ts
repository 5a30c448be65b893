import { randomUUID } from 'node:crypto';
import { constants, renameSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { LIMITS } from '../../../../common';
import { removePath } from '../pods/records';
import { linkCopy, type Listing, makeFolder, unpack, Unsuitable } from './unpack';

/** Copies that are kept for an image when no sandbox has them. */
const FREE_COPIES = 2;
/** They are moved in one turn of the event loop. */
const MAX_TOP_ENTRIES = 1000;
const REMEMBERED_IMAGES = 1000;
/** The cache may be on a small disk, or in memory. */
const SHARE_OF_DISK = 0.1;

type ReadFolder = (read: (archive: NodeJS.ReadableStream) => Promise<Listing>) => Promise<Listing>;

interface Entry {
  original: string;
  listing: Listing;
  topEntries: string[];
  free: string[];
}

/**
 * Holds functions' folders, taken out of their images. A spare starts with an empty folder mounted,
 * and a mount cannot be added later. So each image has hard-linked copies ready, whose top entries
 * are moved into that folder, and back when the sandbox has gone. Sandboxes only read them.
 */
export class FileCache {
  readonly #root: string;
  readonly #limitBytes: number;
  /** By image id, least recently used first. */
  readonly #entries = new Map<string, Entry>();
  readonly #unsuitable = new LRUCache<string, true>({ max: REMEMBERED_IMAGES });
  #turn: Promise<unknown> = Promise.resolve();
  #maxBytes: number | undefined;

  constructor(root: string, limitBytes = LIMITS.fileCacheBytes) {
    this.#limitBytes = limitBytes;
    this.#root = root;
  }

  /** Whether `lend` would succeed now. */
  isReady(image: string): boolean {
    return (this.#entries.get(image)?.free.length ?? 0) > 0;
  }

  /** Gets a copy ready, one image at a time. It fails with `Unsuitable` only the first time. */
  prepare(image: string, read: ReadFolder, check: (listing: Listing) => void): Promise<void> {
    const work = this.#turn.then(async () => {
      if (this.isReady(image) || this.#unsuitable.has(image)) return;
      const entry = this.#entries.get(image) ?? (await this.#add(image, read, check));
      const copy = this.#newPath();
      await linkCopy(entry.original, copy, entry.listing).catch(async (error: unknown) => {
        await removePath(copy);
        throw error;
      });
      entry.free.push(copy);
    });
    this.#turn = work.catch(() => {});
    return work;
  }

  /** An empty folder that `lend` can fill. */
  async makeMountPoint(): Promise<string> {
    await fs.mkdir(this.#root, { recursive: true, mode: 0o700 });
    const path = this.#newPath();
    await makeFolder(path);
    return path;
  }

  /** Fills a mount point, and returns the way to take the files back, which never rejects. */
  lend(image: string, mountPoint: string): (() => Promise<void>) | undefined {
    const entry = this.#entries.get(image);
    const copy = entry?.free.pop();
    if (!entry || !copy) return undefined;
    this.#entries.delete(image);
    this.#entries.set(image, entry);
    const move = (from: string, to: string): boolean => {
      try {
        for (const name of entry.topEntries) renameSync(join(from, name), join(to, name));
        return true;
      } catch {
        // Something else has been tidying here.
        void this.#evict(image);
        return false;
      }
    };
    if (!move(copy, mountPoint)) {
      void removePath(copy);
      return undefined;
    }
    return async () => {
      const isWanted = this.#entries.get(image) === entry && entry.free.length < FREE_COPIES;
      if (isWanted && move(mountPoint, copy)) entry.free.push(copy);
      else await removePath(copy);
    };
  }

  /** Drops the images that no revision has any more. */
  keepOnly(images: Set<string>): void {
    this.#turn = this.#turn.then(async () => {
      for (const image of this.#entries.keys()) if (!images.has(image)) await this.#evict(image);
    });
  }

  clear(): Promise<void> {
    this.keepOnly(new Set());
    return this.#turn.then(() => {});
  }

  async #add(image: string, read: ReadFolder, check: (listing: Listing) => void): Promise<Entry> {
    await fs.mkdir(this.#root, { recursive: true, mode: 0o700 });
    const original = this.#newPath();
    try {
      const maxBytes = (this.#maxBytes ??= await this.#measureDisk());
      const listing = await read((archive) => unpack(archive, original, maxBytes / 4));
      const topEntries = await fs.readdir(original);
      if (topEntries.length > MAX_TOP_ENTRIES)
        throw new Unsuitable('it has too many files at its top');
      check(listing);
      const entry = { original, listing, topEntries, free: [] };
      this.#entries.set(image, entry);
      let bytes = [...this.#entries.values()].reduce((sum, one) => sum + sizeOf(one), 0);
      for (const [oldest, one] of this.#entries) {
        if (bytes <= maxBytes) break;
        bytes -= sizeOf(one);
        await this.#evict(oldest);
      }
      return entry;
    } catch (error) {
      if (error instanceof Unsuitable) this.#unsuitable.set(image, true);
      await removePath(original);
      throw error;
    }
  }

  async #evict(image: string): Promise<void> {
    const entry = this.#entries.get(image);
    this.#entries.delete(image);
    if (entry) await Promise.all([entry.original, ...entry.free].map(removePath));
  }

  async #measureDisk(): Promise<number> {
    const probe = this.#newPath();
    await fs.writeFile(probe, '', { mode: 0o700 });
    try {
      await fs.access(probe, constants.X_OK);
    } catch {
      throw new Unsuitable(`${this.#root} is mounted noexec`);
    } finally {
      await fs.rm(probe);
    }
    const { blocks, bsize } = await fs.statfs(this.#root);
    return Math.min(this.#limitBytes, blocks * bsize * SHARE_OF_DISK);
  }

  #newPath(): string {
    return join(this.#root, randomUUID());
  }
}

/** A copy has folders of its own. */
const sizeOf = ({ listing }: Entry): number =>
  listing.bytes + FREE_COPIES * listing.folders.length * 4096;
