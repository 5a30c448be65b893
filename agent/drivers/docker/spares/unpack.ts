import { createWriteStream } from 'node:fs';
import fs from 'node:fs/promises';
import { join, posix } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { extract, type Header } from 'tar-stream';

const BLOCK_BYTES = 4096;
const LINKS_AT_ONCE = 32;
const USER = 1000;

/** A folder's contents by their paths in it, parents first. */
export interface Listing {
  folders: string[];
  /** With symbolic links, which can be hard-linked as files can. */
  files: string[];
  /** On disk. */
  bytes: number;
}

/** The folder cannot be reproduced on the host so that a function would see no difference. */
export class Unsuitable extends Error {}

/**
 * Writes the one folder in a tar archive as `target`. The archive is not trusted: an entry is only
 * ever created anew, directly inside a folder that this made, so no link is followed.
 */
export async function unpack(
  archive: NodeJS.ReadableStream,
  target: string,
  maxBytes: number,
): Promise<Listing> {
  const folders = new Set<string>();
  const files = new Set<string>();
  let bytes = 0;

  async function add(header: Header, content: Readable): Promise<void> {
    const { type, mode = 0, size = 0, mtime = new Date(0) } = header;
    const name = inside(header.name);
    const path = join(target, name);
    bytes += Math.ceil(size / BLOCK_BYTES + 0.5) * BLOCK_BYTES;
    if (bytes > maxBytes) throw new Unsuitable('it is too large');
    const hasParent = name === '.' ? type === 'directory' : folders.has(posix.dirname(name));
    if (!hasParent) throw new Unsuitable(`${header.name} is not in one of its folders`);
    // The copy may have another owner, so the function must need no more than others' rights.
    const needed = type === 'directory' ? 0o5 : (mode >> 6) & 0o5;
    if ((mode & needed) !== needed) throw new Unsuitable(`${name} is for its owner only`);

    const linked = type === 'link' && inside(header.linkname ?? '');
    if (type === 'directory') await makeFolder(path);
    else if (type === 'symlink') await fs.symlink(header.linkname ?? '', path);
    else if (linked && files.has(linked)) await fs.link(join(target, linked), path);
    else if (type === 'file') {
      await pipeline(content, createWriteStream(path, { flags: 'wx' }));
      await Promise.all([fs.chmod(path, mode & 0o777), fs.utimes(path, mtime, mtime)]);
    } else throw new Unsuitable(`${name} is a ${type}`);
    if (type !== 'directory') await giveToUser(path);
    (type === 'directory' ? folders : files).add(name);
  }

  const entries = extract();
  archive.on('error', (error: Error) => entries.destroy(error));
  archive.pipe(entries as unknown as NodeJS.WritableStream);
  try {
    for await (const entry of entries) {
      await add(entry.header, entry as unknown as Readable);
      entry.resume();
    }
  } finally {
    (archive as Readable).destroy();
  }
  folders.delete('.');
  return { folders: [...folders], files: [...files], bytes };
}

/** Makes `target` a copy of `source` that shares its files. */
export async function linkCopy(source: string, target: string, listing: Listing): Promise<void> {
  for (const name of ['.', ...listing.folders]) await makeFolder(join(target, name));
  for (let at = 0; at < listing.files.length; at += LINKS_AT_ONCE) {
    const names = listing.files.slice(at, at + LINKS_AT_ONCE);
    await Promise.all(names.map((name) => fs.link(join(source, name), join(target, name))));
  }
}

export async function makeFolder(path: string): Promise<void> {
  await fs.mkdir(path);
  await Promise.all([fs.chmod(path, 0o755), giveToUser(path)]);
}

/** As in the image. Only root can, and it changes nothing but what `stat` says. */
async function giveToUser(path: string): Promise<void> {
  if (process.getuid?.() === 0) await fs.lchown(path, USER, USER).catch(() => {});
}

/** An entry's path below the archive's top folder. */
function inside(name: string): string {
  const parts = name.split('/').filter(Boolean);
  // Bytes that are not UTF-8 have been replaced, and the name is lost.
  if (parts.includes('..') || name.includes('\ufffd'))
    throw new Unsuitable(`${name} is not a plain path`);
  return posix.join('.', ...parts.slice(1));
}
