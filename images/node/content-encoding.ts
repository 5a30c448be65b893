import { isUtf8 } from 'node:buffer';
import { brotliDecompressSync, constants, inflateRawSync, inflateSync } from 'node:zlib';

// `fetch` decodes a compressed body and leaves Content-Encoding on the response. A handler that
// copies those headers would label plain bytes as compressed. Nothing records where a copied header
// came from, so the start of the body decides.

const SAMPLE_BYTES = 512;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const ZSTD_MAGIC = Buffer.from([0x28, 0xb5, 0x2f, 0xfd]);
/** Empty content in Brotli, which is the one compressed body that reads as text. */
const EMPTY_BROTLI = Buffer.from(';');

const ZLIB_PART = { finishFlush: constants.Z_SYNC_FLUSH, maxOutputLength: SAMPLE_BYTES };
const BROTLI_PART = { ...ZLIB_PART, finishFlush: constants.BROTLI_OPERATION_FLUSH };

type Test = (start: Buffer) => boolean;

/** For each encoding that `fetch` decodes, whether a body in that encoding can start so. */
const TESTS = new Map<string, Test>([
  ['gzip', (start) => hasMagic(start, GZIP_MAGIC)],
  ['x-gzip', (start) => hasMagic(start, GZIP_MAGIC)],
  ['zstd', (start) => hasMagic(start, ZSTD_MAGIC)],
  ['deflate', canStartDeflate],
  ['br', canStartBrotli],
]);

/**
 * Whether a response has a Content-Encoding that does not describe its body. `readFirst` gives
 * the body's first chunk, and is called only if that decides.
 */
export async function hasStaleEncoding(
  { headers, status, url, body }: Response,
  readFirst: () => Promise<Buffer | undefined>,
): Promise<boolean> {
  // Of several encodings, the last is the outermost.
  const encoding = headers.get('content-encoding')?.split(',').at(-1)?.trim().toLowerCase() ?? '';
  const canStart = TESTS.get(encoding);
  if (!canStart) return false;
  // Only what `fetch` itself returned has a URL. Not every version of Node decodes zstd.
  if (url && encoding !== 'zstd') return true;
  // A range may begin anywhere in a compressed file.
  if (!body || status === 206) return false;
  const first = await readFirst();
  return !first || !canStart(first.subarray(0, SAMPLE_BYTES));
}

function hasMagic(start: Buffer, magic: Buffer): boolean {
  return start.subarray(0, magic.length).equals(magic.subarray(0, start.length));
}

/** Clients take this encoding both with zlib's header of two bytes and without. */
function canStartDeflate(start: Buffer): boolean {
  if (start.length >= 2 && decodes(() => inflateSync(start, ZLIB_PART))) return true;
  return !isText(start) && decodes(() => inflateRawSync(start, ZLIB_PART));
}

function canStartBrotli(start: Buffer): boolean {
  if (start.equals(EMPTY_BROTLI)) return true;
  return !isText(start) && decodes(() => brotliDecompressSync(start, BROTLI_PART));
}

/** Brotli and raw deflate have no magic number, and their decoders accept the start of some texts. */
function isText(start: Buffer): boolean {
  if (start.some((byte) => byte < 0x20 && !'\t\n\r'.includes(String.fromCharCode(byte))))
    return false;
  // A full sample may end inside a character.
  const cuts = start.length === SAMPLE_BYTES ? [0, 1, 2, 3] : [0];
  return cuts.some((cut) => isUtf8(start.subarray(0, start.length - cut)));
}

function decodes(decode: () => Buffer): boolean {
  try {
    decode();
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE';
  }
}
