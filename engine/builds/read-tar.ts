import { Readable, type Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { extract, type Header } from 'tar-stream';
import { formatSize, HotfnError } from '../../common';
import { BUILD_LIMITS } from './protocol';

/** The files, and generous room for their headers. */
const LARGEST_TAR = BUILD_LIMITS.bytes + BUILD_LIMITS.files * 2048;

/** Gives each entry to `take`, one at a time. It writes nothing itself. */
export async function readTar(
  source: AsyncIterable<Buffer | string>,
  take: (header: Header, body: AsyncIterable<Buffer>) => Promise<void>,
): Promise<void> {
  const archive = extract();
  const input = Readable.from(bounded(source), { objectMode: false });
  const filled = pipeline(input, archive as unknown as Writable);
  // The loop below fails with the same error.
  filled.catch(() => {});
  for await (const entry of archive) {
    await take(entry.header, entry as AsyncIterable<Buffer>);
    entry.resume();
  }
  await filled;
}

async function* bounded(source: AsyncIterable<Buffer | string>): AsyncGenerator<Buffer | string> {
  let bytes = 0;
  for await (const chunk of source) {
    bytes += chunk.length;
    if (bytes > LARGEST_TAR) {
      const message = `a remote build takes at most ${formatSize(BUILD_LIMITS.bytes)}`;
      throw new HotfnError('too_large', message);
    }
    yield chunk;
  }
}
