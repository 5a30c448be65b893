import { PassThrough, type Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

// For a moment both agents read a container's output, so that none is lost. The old one then says how
// its reading ended, and the new one skips what both have had.

/** If more than this is printed in that moment, some is logged twice. */
const REMEMBERED_LENGTH = 16_384;
/** How long output may take to reach one agent after it has reached the other. */
export const OVERLAP_MS = 100;

/** Resolves, when a stream of text has closed, with the end of what it gave from now on. */
export function rememberEnd(stream: Readable): Promise<string> {
  let seen = '';
  stream.on('data', (text: string) => (seen = (seen + text).slice(-REMEMBERED_LENGTH)));
  return new Promise((resolve) =>
    stream.closed ? resolve(seen) : stream.on('close', () => resolve(seen)),
  );
}

/** The length of the longest start of `next` with which `seen` ends. */
export function overlapLength(seen: string, next: string): number {
  for (let length = Math.min(seen.length, next.length); length > 0; length--)
    if (seen.endsWith(next.slice(0, length))) return length;
  return 0;
}

/** Holds a stream back until `seen` is known, and gives what follows that. */
export function after(stream: Readable, seen: Promise<string>): Readable {
  const rest = new PassThrough();
  stream.setEncoding('utf8');
  void seen.then(async (text) => {
    await sleep(OVERLAP_MS);
    const first = (stream.read() as string | null) ?? '';
    rest.write(first.slice(overlapLength(text, first)));
    stream.pipe(rest);
  });
  return rest;
}
