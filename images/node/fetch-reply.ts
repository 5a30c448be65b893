import type { ReadableStreamDefaultReader, ReadableStreamReadResult } from 'node:stream/web';
import { type HeaderList, isValidHeader, type Reply, toBuffer } from '../../fdk/src/internal';
import { namedError } from '../shared/named-error';
import { hasStaleEncoding } from './content-encoding';

type Chunk = Uint8Array | string;
type Reader = ReadableStreamDefaultReader<Chunk>;

/** The start of a body, and the read that is under way if there is more. */
interface BodyStart {
  chunks: Buffer[];
  next?: Promise<ReadableStreamReadResult<Chunk>>;
}

/** Framing is ours to write, and `Fn-Http-*` would be taken for the protocol's own. */
const RESERVED = /^(content-length|transfer-encoding|connection|keep-alive|fn-http-.*)$/;

/** A body that is whole already goes out in one write. Any other is streamed until `signal` aborts. */
export async function toReply(
  response: Response,
  method: string,
  signal: AbortSignal,
): Promise<Reply> {
  check(response);
  const { status } = response;
  const headers = headersOf(response);
  const reader = response.body?.getReader() as Reader | undefined;
  const start: BodyStart = reader ? await readStart(reader) : { chunks: [] };
  const encoding = response.headers.get('content-encoding');
  const isStale =
    encoding !== null &&
    (await hasStaleEncoding(response, () => readFirst(reader as Reader, start, signal)));
  if (encoding !== null && !isStale) headers.push('content-encoding', encoding);
  const whole = start.next ? undefined : (start.chunks[0] ?? '');

  if (method === 'HEAD') {
    if (reader && start.next) cancel(reader);
    const stated = isStale ? null : response.headers.get('content-length');
    const length = stated ?? (reader && whole?.length);
    if (length !== undefined) headers.push('content-length', String(length));
    return { status, headers, body: '' };
  }
  return { status, headers, body: whole ?? readRest(reader as Reader, start, signal) };
}

/** Not by its class, which a framework may replace with its own. */
function check(response: unknown): void {
  const { status, headers, bodyUsed } = Object(response) as Partial<Response>;
  const refuse = (problem: string): Error => namedError('TypeError', `the handler ${problem}`);
  if (typeof status !== 'number' || typeof headers?.get !== 'function') {
    throw refuse(`must return a Response, not ${response === null ? 'null' : typeof response}`);
  }
  if (status < 200) throw refuse(`returned a Response with the status ${status}`);
  if (bodyUsed) throw refuse('returned a Response whose body has been read already');
}

/** All but Content-Encoding, which depends on the body. */
function headersOf(response: Response): HeaderList {
  const list: HeaderList = [];
  // Each Set-Cookie comes by itself here.
  for (const [name, value] of response.headers) {
    if (RESERVED.test(name)) continue;
    if (!isValidHeader(name, value)) {
      throw namedError('TypeError', `the header "${name}" has a character that HTTP forbids`);
    }
    if (name !== 'content-encoding') list.push(name, value);
  }
  return list;
}

/** A body is whole if it is one chunk at most, and ends in this turn of the event loop. */
function readStart(reader: Reader): Promise<BodyStart> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let next = reader.read();
    let isOver = false;
    const giveUp = (): void => {
      isOver = true;
      resolve({ chunks, next });
    };
    const turn = setImmediate(giveUp);
    const take = ({ done, value }: ReadableStreamReadResult<Chunk>): void => {
      if (isOver) return;
      if (done) {
        clearImmediate(turn);
        resolve({ chunks });
      } else if (chunks.length === 0) {
        chunks.push(toBuffer(value));
        next = reader.read();
        next.then(take).catch(reject);
      } else giveUp();
    };
    next.then(take).catch(reject);
  });
}

/** Waits for the body's first bytes, and adds them to `start`. Undefined if there are none. */
async function readFirst(
  reader: Reader,
  start: BodyStart,
  signal: AbortSignal,
): Promise<Buffer | undefined> {
  const stop = (): void => cancel(reader);
  if (signal.aborted) stop();
  else signal.addEventListener('abort', stop);
  while (start.next && !start.chunks[0]?.length) {
    const { done, value } = await start.next;
    start.chunks = done ? [] : [toBuffer(value)];
    start.next = done ? undefined : reader.read();
    // The failure is reported by whoever awaits this read, which may not happen at once.
    start.next?.catch(() => {});
  }
  signal.removeEventListener('abort', stop);
  return start.chunks[0]?.length ? start.chunks[0] : undefined;
}

function readRest(reader: Reader, start: BodyStart, signal: AbortSignal): AsyncIterable<Chunk> {
  // Cancelling also ends a read that is waiting for the next chunk.
  const stop = (): void => cancel(reader);
  if (signal.aborted) stop();
  else signal.addEventListener('abort', stop);

  return (async function* () {
    try {
      yield* start.chunks;
      for (let read = await start.next; read && !read.done; read = await reader.read()) {
        yield read.value;
      }
    } finally {
      signal.removeEventListener('abort', stop);
      stop();
    }
  })();
}

function cancel(reader: Reader): void {
  // A stream that has failed rejects with the error that its reader has seen.
  reader.cancel().catch(() => {});
}
