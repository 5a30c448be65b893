import { setImmediate as nextTurn } from 'node:timers/promises';
import { join, KB, MB, toBuffer } from '../../common';

// Even a plain copy of a large body holds the thread, so it is made over several turns of the event loop.

/** Copying this much takes a few milliseconds. */
const BYTES_PER_TURN = 2 * MB;
/** A smaller buffer is left for `postMessage` to clone. */
const SMALLEST_TRANSFER = 16 * KB;

/** As `Buffer.concat`, but other calls go on meanwhile. */
export function concatInTurns(parts: Buffer[]): Buffer | Promise<Buffer> {
  const size = parts.reduce((sum, { length }) => sum + length, 0);
  return size <= BYTES_PER_TURN || parts.length === 1 ? join(parts) : new Copier().copy(parts);
}

export function isWorthTransferring(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array && value.buffer.byteLength >= SMALLEST_TRANSFER;
}

/** Readies a message for another thread: its large buffers are copied, and the copies can be moved. */
export async function prepareTransfer<T>(message: T): Promise<[T, ArrayBuffer[]]> {
  const found = new Set<Uint8Array>();
  mapBuffers(message, (bytes) => {
    if (isWorthTransferring(bytes)) found.add(bytes);
    return bytes;
  });
  if (found.size === 0) return [message, []];
  const copier = new Copier();
  const copies = new Map<Uint8Array, Buffer>();
  for (const bytes of found) copies.set(bytes, await copier.copy([toBuffer(bytes)]));
  return [
    mapBuffers(message, (bytes) => copies.get(bytes) ?? bytes),
    [...copies.values()].map(({ buffer }) => buffer as ArrayBuffer),
  ];
}

/** A Buffer arrives from another thread as a plain Uint8Array. */
export function restoreBuffers<T>(message: T): T {
  return mapBuffers(message, toBuffer);
}

function mapBuffers<T>(value: T, replace: (bytes: Uint8Array) => Uint8Array): T {
  if (typeof value !== 'object' || value === null || value instanceof Error) return value;
  if (ArrayBuffer.isView(value)) return replace(value as unknown as Uint8Array) as T;
  if (Array.isArray(value)) return value.map((item: unknown) => mapBuffers(item, replace)) as T;
  const entries = Object.entries(value as Record<string, unknown>).map(([key, item]) => [
    key,
    mapBuffers(item, replace),
  ]);
  return Object.fromEntries(entries) as T;
}

class Copier {
  #copiedThisTurn = 0;

  /** The result has an ArrayBuffer of its own. */
  async copy(parts: Buffer[]): Promise<Buffer> {
    const whole = Buffer.allocUnsafeSlow(parts.reduce((sum, { length }) => sum + length, 0));
    let filled = 0;
    for (const part of parts) {
      for (let at = 0; at < part.length; at += BYTES_PER_TURN) {
        const copied = part.copy(whole, filled, at, Math.min(part.length, at + BYTES_PER_TURN));
        filled += copied;
        this.#copiedThisTurn += copied;
        if (this.#copiedThisTurn < BYTES_PER_TURN) continue;
        this.#copiedThisTurn = 0;
        await nextTurn();
      }
    }
    return whole;
  }
}
