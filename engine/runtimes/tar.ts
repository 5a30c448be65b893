import { createReadStream, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { posix } from 'node:path';
import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { type Header, type Pack, pack } from 'tar-stream';

/** Setting up a stream costs more than reading a file of this size, and most files are smaller. */
const SMALL_BYTES = 256 * 1024;

/** A copy of a file on this machine, given contents, a symbolic link, or an empty folder. */
export type TarEntry =
  | { copy: string; mode?: number; mtimeMs?: number }
  | { data: Buffer; mode?: number }
  | { link: string }
  | { folder: number };

/** Entries by their path in the archive, with no leading slash. */
export type TarEntries = Map<string, TarEntry>;

/** An archive that root owns and anyone can read, whatever the umask of the files' owner was. */
export function packTar(entries: TarEntries): Readable {
  const archive = pack();
  fill(archive, entries).then(
    () => archive.finalize(),
    (error: Error) => archive.destroy(error),
  );
  return Readable.from(archive, { objectMode: false });
}

async function fill(archive: Pack, entries: TarEntries): Promise<void> {
  const add = (
    header: Partial<Header> & { name: string },
    data: Buffer = Buffer.alloc(0),
  ): Promise<void> =>
    new Promise((resolve, reject) => {
      archive.entry({ mtime: new Date(0), ...header }, data, (error) =>
        error ? reject(error) : resolve(),
      );
    });
  const folders = new Set(['.']);
  // Some engines give a folder that is only implied a mode that shuts other users out.
  const addFolder = async (name: string, mode = 0o755): Promise<void> => {
    if (folders.has(name)) return;
    folders.add(name);
    await addFolder(posix.dirname(name));
    await add({ name, type: 'directory', mode });
  };

  for (const [name, entry] of entries) {
    await addFolder(posix.dirname(name));
    if ('folder' in entry) await addFolder(name, entry.folder);
    else if ('data' in entry) await add({ name, mode: entry.mode ?? 0o644 }, entry.data);
    else if ('link' in entry)
      await add({ name, type: 'symlink', linkname: entry.link, mode: 0o777 });
    else {
      // Python's bytecode is valid only while its source keeps its modification time.
      const stats = statSync(entry.copy);
      const { size } = stats;
      const { mode = stats.mode, mtimeMs = stats.mtimeMs } = entry;
      const mtime = new Date(Math.floor(mtimeMs));
      const header = { name, size, mtime, mode: mode & 0o100 ? 0o755 : 0o644 };
      if (size <= SMALL_BYTES) await add(header, await readFile(entry.copy));
      else
        await pipeline(createReadStream(entry.copy), archive.entry(header) as unknown as Writable);
    }
  }
}
