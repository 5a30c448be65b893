import { addAbortSignal, Readable, type Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Call, type Reply, reportFailure, type Responder, toBuffer } from '../call';
import { withinCall } from '../current-call';
import { FramingError, join } from '../wire/framing';
import { headerLines, type HeaderList } from '../wire/headers';
import { type BodyLength, HttpParser, type MessageHandler } from '../wire/http-parser';
import { CANCELLABLE, LAST_CHUNK, writeChunk, writeMessage } from '../wire/http-writer';

const CHUNKS_PER_TURN = 64;

/** What differs between the two formats that speak HTTP. */
export interface Dialect {
  call(method: string, headers: HeaderList, body: Call['body']): Call;
  /** The reply's status line and headers. */
  head(reply: Reply, requestHeaders: HeaderList): string;
  /** The same for a function that threw. */
  failureHead: string;
}

/** Lets the agent say that a call's client has left. A call that never asks costs nothing. */
class Cancellation {
  /** Until the reply begins, an interim one may go before it. */
  mayAsk = true;
  readonly #output: Writable;
  #controller: AbortController | undefined;

  constructor(output: Writable) {
    this.#output = output;
  }

  get isCancelled(): boolean {
    return this.#controller?.signal.aborted ?? false;
  }

  readonly watch = (): AbortSignal => {
    if (!this.#controller && this.mayAsk) this.#output.write(CANCELLABLE, 'latin1');
    return (this.#controller ??= new AbortController()).signal;
  };

  cancel(): void {
    this.#controller?.abort();
  }
}

/** Serves HTTP/1.1 requests one after another on a pair of streams, with no timeouts. */
export class HttpConnection implements MessageHandler {
  readonly #input: Readable;
  readonly #output: Writable;
  readonly #dialect: Dialect;
  readonly #respond: Responder;
  #parser = new HttpParser(this);
  #method = '';
  #headers: HeaderList | undefined;
  #chunks: Buffer[] = [];
  /** Set when the body did not arrive together with the head. */
  #stream: Readable | undefined;
  /** That of the call in progress. */
  #cancellation: Cancellation | undefined;

  constructor(input: Readable, output: Writable, dialect: Dialect, respond: Responder) {
    this.#input = input;
    this.#output = output;
    this.#dialect = dialect;
    this.#respond = respond;
    input.on('data', (chunk: Buffer) => this.#read(chunk));
    input.on('error', (error) => this.#stream?.destroy(error));
    input.on('close', () => this.#stream?.destroy(new Error('the request was cut short')));
    output.on('close', () => this.#cancellation?.cancel());
  }

  onStartLine(line: string): void {
    if (!line.endsWith(' HTTP/1.1')) throw new FramingError('not an HTTP/1.1 request');
    this.#method = line.slice(0, line.indexOf(' '));
  }

  onHeaders(headers: HeaderList, declared: BodyLength | undefined): BodyLength {
    this.#headers = headers;
    return declared ?? 0;
  }

  onBody(chunk: Buffer): void {
    if (!this.#stream) this.#chunks.push(chunk);
    else if (!this.#stream.destroyed && !this.#stream.push(chunk)) this.#input.pause();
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
      if (this.#method === 'CANCEL') this.#cancellation?.cancel();
      else {
        const call = this.#dialect.call(this.#method, headers, body);
        void withinCall(call.id, () => this.#answer(call, headers));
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

  async #answer(call: Call, headers: HeaderList): Promise<void> {
    const method = this.#method;
    const cancellation = new Cancellation(this.#output);
    this.#cancellation = cancellation;
    call.watchClient = cancellation.watch;
    try {
      const reply = await this.#respond(call);
      const head = this.#dialect.head(reply, headers);
      if (method === 'HEAD') writeMessage(this.#output, head, '');
      else if (typeof reply.body === 'string' || Buffer.isBuffer(reply.body)) {
        writeMessage(this.#output, head, reply.body);
      } else await this.#streamReply(head, reply.body, cancellation.watch());
    } catch (thrown) {
      const head = this.#dialect.failureHead + headerLines(['Content-Type', 'application/json']);
      const failure = cancellation.isCancelled && isAbort(thrown) ? {} : reportFailure(thrown);
      writeMessage(this.#output, head, JSON.stringify(failure));
    }
    cancellation.mayAsk = false;
    if (this.#cancellation === cancellation) this.#cancellation = undefined;
    const { body } = call;
    if (body === this.#stream) {
      // The rest of a body that the handler left unread is dropped.
      body.destroy();
      this.#input.resume();
    }
  }

  async #streamReply(
    head: string,
    body: AsyncIterable<Uint8Array | string>,
    signal: AbortSignal,
  ): Promise<void> {
    const output = this.#output;
    let unbroken = 0;
    output.write(`${head}Transfer-Encoding: chunked\r\n\r\n`, 'latin1');
    // A generator stops at its next chunk, but a stream may have none to wait for.
    if (body instanceof Readable) addAbortSignal(signal, body);
    try {
      for await (const chunk of body) {
        if (output.destroyed || signal.aborted) break;
        if (!writeChunk(output, toBuffer(chunk))) await drained(output);
        // A generator that never waits would keep a cancellation from being read.
        if (++unbroken % CHUNKS_PER_TURN === 0) await nextTurn();
      }
      output.write(LAST_CHUNK);
    } catch (thrown) {
      if (signal.aborted && isAbort(thrown)) {
        output.write(LAST_CHUNK);
        return;
      }
      // The status has gone out, so only a cut connection can say that the body is incomplete.
      reportFailure(thrown);
      output.destroy();
    }
  }
}

function isAbort(thrown: unknown): boolean {
  return (Object(thrown) as Error).name === 'AbortError';
}

function drained(output: Writable): Promise<void> {
  return new Promise((resolve) => {
    const settle = (): void => {
      output.off('drain', settle).off('close', settle);
      resolve();
    };
    output.on('drain', settle).on('close', settle);
  });
}
