import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Readable, Transform } from 'node:stream';
import { Chunks, formatSize, HotfnError, LIMITS } from '../../common';
import { Budget } from '../calls/budget';
import { concatInTurns } from '../offload/buffers';

const WATCH_MS = 1000;
const EMPTY = Buffer.alloc(0);

/** The body's size, or `undefined` for a chunked one. */
export function declaredLength({ headers }: IncomingMessage): number | undefined {
  return headers['transfer-encoding'] ? undefined : Number(headers['content-length'] ?? 0);
}

/**
 * Calls `listener` once, when a response has ended or its client has gone, and returns a way to
 * cancel that. A pipelined response that still awaits its turn has no event of its own for this.
 */
export function whenOver(res: ServerResponse, listener: () => void): () => void {
  const emitters = res.socket ? [res] : [res, res.req.socket];
  const cancel = (): void => emitters.forEach((emitter) => emitter.off('close', once));
  const once = (): void => {
    cancel();
    listener();
  };
  for (const emitter of emitters) emitter.on('close', once);
  return cancel;
}

/** How long a transfer of this size may take at the slowest rate that is allowed. */
export function slowestTransferMs(bytes: number): number {
  return (1000 * bytes) / LIMITS.clientBytesPerSecond;
}

/** Reads and streams request bodies, and bounds the memory that held bodies take together. */
export class Bodies {
  readonly #budget = new Budget(LIMITS.bufferedTotalBytes);

  /** Bodies that are being read. One timer watches them all. */
  readonly #reading = new Set<{ behindMs: number; giveUp: () => void }>();
  readonly #maxRequestBytes: number;

  constructor(maxRequestBytes: number) {
    this.#maxRequestBytes = maxRequestBytes;
    setInterval(() => {
      for (const reading of this.#reading) {
        reading.behindMs += WATCH_MS;
        if (reading.behindMs > LIMITS.clientSilenceMs) reading.giveUp();
      }
    }, WATCH_MS).unref();
  }

  /** `owner` is the function whose share of the memory the body takes. */
  async read(
    req: IncomingMessage,
    res: ServerResponse,
    limit: number,
    owner = '',
  ): Promise<Buffer> {
    const maxBytes = Math.min(limit, this.#maxRequestBytes);
    const length = declaredLength(req);
    if (length === 0) return EMPTY;
    if (length !== undefined && length > maxBytes) throw tooLarge(maxBytes);
    // Node announces a request before it has parsed the body, which mostly came in the same packet.
    if (req.readableLength === 0) await Promise.resolve();
    if (req.readableLength === length && length <= LIMITS.smallBodyBytes)
      return req.read() as Buffer;
    return this.#collect(req, res, maxBytes, owner);
  }

  #collect(
    req: IncomingMessage,
    res: ServerResponse,
    maxBytes: number,
    owner: string,
  ): Promise<Buffer> {
    const length = declaredLength(req);
    return new Promise((resolve, reject) => {
      const chunks = new Chunks();
      let charge: ((bytes: number) => boolean) | undefined;
      const finish = (error?: HotfnError): void => {
        this.#reading.delete(reading);
        req.off('data', onData).off('end', finish).off('close', onClose);
        if (error) reject(error);
        else resolve(concatInTurns(chunks.parts()));
      };
      const onData = (chunk: Buffer): void => {
        chunks.push(chunk);
        const { size } = chunks;
        if (size > maxBytes) return finish(tooLarge(maxBytes));
        if (size > LIMITS.smallBodyBytes && !(charge ??= this.account(res, owner))(chunk.length)) {
          return finish(new HotfnError('busy', 'too busy: too many large bodies are in memory'));
        }
        if (size === length) finish();
        // A fast start earns no credit, or a client could fill its share and then trickle.
        else reading.behindMs = Math.max(0, reading.behindMs - slowestTransferMs(chunk.length));
      };
      const onClose = (): void =>
        finish(new HotfnError('cancelled', 'the request’s body stopped short'));
      const reading = { behindMs: 0, giveUp: () => finish(tooSlow()) };
      this.#reading.add(reading);
      req.on('data', onData).on('end', finish).on('close', onClose);
      if (req.destroyed) onClose();
    });
  }

  stream(req: IncomingMessage): Readable {
    const maxRequestBytes = this.#maxRequestBytes;
    const length = declaredLength(req);
    if (length !== undefined && length > maxRequestBytes) throw tooLarge(maxRequestBytes);
    if (length !== undefined) return req;
    let size = 0;
    const counted = new Transform({
      transform: (chunk: Buffer, _encoding, done) =>
        done((size += chunk.length) > maxRequestBytes ? tooLarge(maxRequestBytes) : null, chunk),
    });
    req.on('close', () => req.complete || counted.destroy());
    // Whoever reads the stream finds its error there.
    return req.pipe(counted.on('error', () => {}));
  }

  /** Returns a function that takes bytes from the budget, if it has them, until `res` closes. */
  account(res: ServerResponse, owner: string): (bytes: number) => boolean {
    let taken = 0;
    whenOver(res, () => this.#budget.give(owner, taken));
    return (bytes) => {
      if (res.closed || res.req.socket.closed) return true;
      if (!this.#budget.take(owner, bytes)) return false;
      taken += bytes;
      return true;
    };
  }
}

function tooSlow(): HotfnError {
  const rate = formatSize(LIMITS.clientBytesPerSecond);
  return new HotfnError('cancelled', `the request’s body came slower than ${rate} a second`);
}

export function tooLarge(maxBytes: number): HotfnError {
  return new HotfnError(
    'too_large',
    `the request’s body is over the limit of ${formatSize(maxBytes)}`,
  );
}
