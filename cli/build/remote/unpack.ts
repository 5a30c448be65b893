import { createWriteStream, mkdirSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { Listing, readTar } from '../../../engine/builds';

/** Writes an install's result into an empty folder. Install scripts made it, so its paths are checked. */
export async function unpack(archive: Readable, folder: string): Promise<void> {
  const listing = new Listing();
  await readTar(archive, async ({ name, type, linkname, size = 0, mode = 0, mtime }, body) => {
    const path = name.replace(/\/$/, '');
    const to = join(folder, path);
    if (type === 'symlink') listing.add({ path, link: linkname ?? '' });
    else if (type === 'directory') {
      listing.add({ path, folder: true });
      mkdirSync(to, { recursive: true });
    } else {
      const isExecutable = (mode & 0o100) !== 0;
      listing.add({ path, size, isExecutable, hash: '', mtimeMs: 0 });
      await pipeline(body, createWriteStream(to, { mode: isExecutable ? 0o755 : 0o644 }));
      if (mtime) utimesSync(to, mtime, mtime);
    }
  });
  // Links come last, since a disk that ignores case could take one for a folder of another name.
  for (const file of listing.files.values()) {
    if ('link' in file) symlinkSync(file.link, join(folder, file.path));
  }
}
