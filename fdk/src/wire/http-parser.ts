import { FramingError } from './framing';
import { type HeaderList, isValidHeader } from './headers';

/** How a body ends: after a number of bytes, after its last chunk, or when the stream closes. */
export type BodyLength = number | 'chunked' | 'until-close';

export interface MessageHandler {
  /** Sees the first line as soon as it is whole, and throws if it is not the expected kind. */
  onStartLine(line: string): void;
  /** Is told what the headers declare, if anything, and answers how the body really ends. */
  onHeaders(headers: HeaderList, declared: number | 'chunked' | undefined): BodyLength;
  onBody(chunk: Buffer): void;
}

export const MAX_HEAD_BYTES = 256 * 1024;
/** A chunk up to this size is decoded once, which is cheaper than decoding each of its lines. */
const DECODE_AT_ONCE = 2048;

type State = 'start' | 'header' | 'body' | 'size' | 'data' | 'data-end' | 'trailer' | 'done';

/**
 * Reads one HTTP/1.1 request or response from chunks that may be split anywhere, in linear time.
 *
 * Unlike Node's parser it accepts bare line feeds, which is what a script that prints HTTP by hand
 * writes. That is safe here because a message is always framed anew before it travels on.
 * `Content-Length` and `Transfer-Encoding` are consumed and do not appear among the headers.
 */
export class HttpParser {
  readonly #handler: MessageHandler;
  readonly #headers: HeaderList = [];
  #state: State = 'start';
  #partialLine = '';
  #isReply = false;
  #lineBudget = MAX_HEAD_BYTES;
  #contentLength: number | undefined;
  #chunked = false;
  #remaining = 0;

  constructor(handler: MessageHandler) {
    this.#handler = handler;
  }

  get done(): boolean {
    return this.#state === 'done';
  }

  /** Whether the stream's closing would end the message rather than cut it short. */
  get endsAtClose(): boolean {
    return this.#state === 'body' && this.#remaining === Infinity;
  }

  /** Returns how many bytes belong to this message: all of them, unless it ends in this chunk. */
  push(chunk: Buffer): number {
    const text = chunk.length <= DECODE_AT_ONCE ? chunk.toString('latin1') : undefined;
    let at = 0;
    while (at < chunk.length && this.#state !== 'done') {
      if (this.#state === 'body' || this.#state === 'data') {
        at = this.#readBody(chunk, at);
        continue;
      }
      const feed = text === undefined ? chunk.indexOf(0x0a, at) : text.indexOf('\n', at);
      const end = feed === -1 ? chunk.length : feed;
      this.#lineBudget -= end - at + 1;
      if (this.#lineBudget < 0) throw new FramingError(`headers over ${MAX_HEAD_BYTES} bytes`);
      const line = this.#partialLine + (text?.slice(at, end) ?? chunk.toString('latin1', at, end));
      if (feed === -1) {
        this.#partialLine = line;
        this.#lineBudget += 1;
        return chunk.length;
      }
      this.#partialLine = '';
      at = feed + 1;
      this.#readLine(line.endsWith('\r') ? line.slice(0, -1) : line);
    }
    return at;
  }

  #readBody(chunk: Buffer, at: number): number {
    const end = Math.min(chunk.length, at + this.#remaining);
    this.#remaining -= end - at;
    if (this.#remaining === 0) this.#state = this.#state === 'body' ? 'done' : 'data-end';
    this.#lineBudget = MAX_HEAD_BYTES;
    this.#handler.onBody(end - at === chunk.length ? chunk : chunk.subarray(at, end));
    return end;
  }

  #readLine(line: string): void {
    switch (this.#state) {
      case 'start':
        if (line === '') return;
        this.#handler.onStartLine(line);
        this.#isReply = line.startsWith('HTTP/');
        this.#state = 'header';
        return;
      case 'header':
        return line === '' ? this.#endHead() : this.#readHeader(line);
      case 'size': {
        const size = /^([0-9a-f]{1,12})[ \t]*(?:;|$)/i.exec(line)?.[1];
        if (size === undefined) throw new FramingError('a chunk has no size', line);
        this.#remaining = parseInt(size, 16);
        this.#state = this.#remaining === 0 ? 'trailer' : 'data';
        return;
      }
      case 'data-end':
        if (line !== '') throw new FramingError('a chunk is longer than its stated size');
        this.#state = 'size';
        return;
      default:
        if (line === '') this.#state = 'done';
    }
  }

  #readHeader(line: string): void {
    const colon = line.indexOf(':');
    // White space before the colon is an error in a request, and is removed from a reply (RFC 9112, 5.1).
    const name = this.#isReply ? trimBlanks(line, 0, colon) : line.slice(0, colon);
    const value = trimBlanks(line, colon + 1, line.length);
    if (colon < 1 || !isValidHeader(name, value)) {
      throw new FramingError('a line of its head is not a header', line);
    }
    if (name.length === 14 && name.toLowerCase() === 'content-length') {
      const length = /^\d{1,15}$/.test(value) ? Number(value) : NaN;
      if (length !== (this.#contentLength ?? length)) {
        throw new FramingError('its Content-Length is invalid', value);
      }
      this.#contentLength = length;
    } else if (name.length === 17 && name.toLowerCase() === 'transfer-encoding') {
      if (value.toLowerCase() !== 'chunked') {
        throw new FramingError('its Transfer-Encoding is not chunked', value);
      }
      this.#chunked = true;
    } else {
      this.#headers.push(name, value);
    }
  }

  #endHead(): void {
    const declared = this.#chunked ? 'chunked' : this.#contentLength;
    const length = this.#handler.onHeaders(this.#headers, declared);
    if (length === 'chunked') {
      this.#state = 'size';
    } else {
      this.#remaining = length === 'until-close' ? Infinity : length;
      this.#state = length === 0 ? 'done' : 'body';
    }
  }
}

/** `String.trim` would also take 0xA0, which is half of many UTF-8 characters. */
function trimBlanks(line: string, start: number, end: number): string {
  while (start < end && (line[start] === ' ' || line[start] === '\t')) start++;
  while (end > start && (line[end - 1] === ' ' || line[end - 1] === '\t')) end--;
  return line.slice(start, end);
}
