import { Readable, type Writable } from 'node:stream';
import type { Responder } from '../call';
import { FramingError, join } from '../wire/framing';
import type { HeaderList } from '../wire/headers';
import { type BodyLength, HttpParser, type MessageHandler } from '../wire/http-parser';
import { type Dialect, HttpAnswer, type Peer } from './http-answer';

/** Serves HTTP/1.1 requests one after another on a pair of streams, with no timeouts. */
export class HttpConnection implements MessageHandler, Peer {
  readonly output: Writable;
  readonly dialect: Dialect;
  readonly #input: Readable;
  readonly #respond: Responder;
  #parser = new HttpParser(this);
  #method = '';
  #headers: HeaderList | undefined;
  #length: number | undefined;
  #chunks: Buffer[] = [];
  /** Set when the body did not arrive together with the head. */
  #stream: Readable | undefined;
  /** That of the call in progress. */
  #answer: HttpAnswer | undefined;

  constructor(input: Readable, output: Writable, dialect: Dialect, respond: Responder) {
    this.#input = input;
    this.output = output;
    this.dialect = dialect;
    this.#respond = respond;
    input.on('data', (chunk: Buffer) => this.#read(chunk));
    input.on('error', (error) => this.#stream?.destroy(error));
    input.on('close', () => this.#stream?.destroy(new Error('the request was cut short')));
    output.on('close', () => this.#answer?.cancel());
  }

  onStartLine(line: string): void {
    if (!line.endsWith(' HTTP/1.1')) throw new FramingError('not an HTTP/1.1 request');
    this.#method = line.slice(0, line.indexOf(' '));
  }

  onHeaders(headers: HeaderList, declared: BodyLength | undefined): BodyLength {
    this.#headers = headers;
    this.#length = declared === 'chunked' ? undefined : Number(declared ?? 0);
    return declared ?? 0;
  }

  onBody(chunk: Buffer): void {
    if (!this.#stream) this.#chunks.push(chunk);
    else if (!this.#stream.destroyed && !this.#stream.push(chunk)) this.#input.pause();
  }

  onAnswered(answer: HttpAnswer): void {
    if (this.#answer === answer) this.#answer = undefined;
    if (answer.call.body !== this.#stream) return;
    // The rest of a body that the handler left unread is dropped.
    this.#stream.destroy();
    this.#input.resume();
  }

  #read(chunk: Buffer): void {
    let used: number;
    try {
      used = this.#parser.push(chunk);
    } catch (error) {
      this.#input.destroy(error as Error);
      return;
    }
    const headers = this.#headers;
    if (headers) {
      const body = this.#parser.done ? join(this.#chunks) : this.#openStream();
      this.#headers = undefined;
      this.#chunks = [];
      if (this.#method === 'CANCEL') this.#answer?.cancel();
      else {
        this.#answer = new HttpAnswer(this, this.#method, headers, body);
        this.#answer.call.length = this.#length;
        this.#answer.start(this.#respond);
      }
    }
    if (!this.#parser.done) return;
    this.#parser = new HttpParser(this);
    if (this.#stream) {
      this.#stream.push(null);
      this.#stream = undefined;
      this.#input.resume();
    }
    if (used < chunk.length) this.#read(chunk.subarray(used));
  }

  #openStream(): Readable {
    const stream = new Readable({ highWaterMark: 256 * 1024, read: () => this.#input.resume() });
    // A handler that reads the stream sees its errors; one that does not must not die of them.
    stream.on('error', () => {});
    for (const chunk of this.#chunks) stream.push(chunk);
    return (this.#stream = stream);
  }
}
