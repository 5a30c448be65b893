import { createReadStream, statSync } from 'node:fs';
import { posix } from 'node:path';
import { Readable } from 'node:stream';

/** A copy of a file on this machine, given contents, a symbolic link, or an empty folder. */
export type TarEntry = { copy: string } | { data: Buffer } | { link: string } | { folder: number };

/** Entries by their path in the archive, with no leading slash. */
export type TarEntries = Map<string, TarEntry>;

const BLOCK = 512;
const TYPE = { file: '0', link: '2', folder: '5' };

/** An archive that root owns and anyone can read, whatever the umask of the files' owner was. */
export function packTar(entries: TarEntries): Readable {
  return Readable.from(blocks(entries), { objectMode: false });
}

async function* blocks(entries: TarEntries): AsyncGenerator<Buffer> {
  const folders = new Set(['.']);
  // Some engines give a folder that is only implied a mode that shuts other users out.
  function* folder(path: string, mode = 0o755): Generator<Buffer> {
    if (folders.has(path)) return;
    folders.add(path);
    yield* folder(posix.dirname(path));
    yield header(path, TYPE.folder, { mode });
  }

  for (const [path, entry] of entries) {
    yield* folder(posix.dirname(path));
    if ('folder' in entry) yield* folder(path, entry.folder);
    else if ('link' in entry) yield header(path, TYPE.link, { mode: 0o777, link: entry.link });
    else if ('data' in entry) {
      yield header(path, TYPE.file, { mode: 0o644, size: entry.data.length });
      yield Buffer.concat([entry.data, padding(entry.data.length)]);
    } else {
      // Python's bytecode is valid only while its source keeps its modification time.
      const { size, mode, mtimeMs } = statSync(entry.copy);
      const mtime = Math.floor(mtimeMs / 1000);
      yield header(path, TYPE.file, { mode: mode & 0o100 ? 0o755 : 0o644, size, mtime });
      yield* createReadStream(entry.copy, { highWaterMark: Math.min(size + 1, 1 << 20) });
      yield padding(size);
    }
  }
  yield Buffer.alloc(2 * BLOCK);
}

function padding(size: number): Buffer {
  return Buffer.alloc((BLOCK - (size % BLOCK)) % BLOCK);
}

function header(
  path: string,
  type: string,
  fields: { mode: number; size?: number; mtime?: number; link?: string },
): Buffer {
  const { mode, size = 0, mtime = 0, link = '' } = fields;
  const block = Buffer.alloc(BLOCK);
  const octal = (value: number, offset: number, width: number): number =>
    block.write(value.toString(8).padStart(width - 1, '0'), offset);

  const prefix = path.includes('/') ? posix.dirname(path) : '';
  const name = posix.basename(path);
  if (Buffer.byteLength(name) > 100 || Buffer.byteLength(prefix) > 155) {
    throw new Error(`/${path} is too long a path for an image`);
  }
  block.write(name, 0);
  octal(mode, 100, 8);
  octal(0, 108, 8);
  octal(0, 116, 8);
  octal(size, 124, 12);
  octal(mtime, 136, 12);
  block.fill(' ', 148, 156);
  block.write(type, 156);
  block.write(link, 157, 100);
  block.write('ustar\x0000', 257);
  block.write(prefix, 345);
  const checksum = block.reduce((sum, byte) => sum + byte, 0);
  octal(checksum, 148, 8);
  return block;
}
