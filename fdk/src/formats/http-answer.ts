import { addAbortSignal, Readable, type Writable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  type Call,
  type ClientWatcher,
  type Reply,
  reportFailure,
  type Responder,
  toBuffer,
} from '../call';
import { enterCall, type RunningCall } from '../current-call';
import type { HeaderList } from '../wire/headers';
import { CANCELLABLE, LAST_CHUNK, writeChunk, writeMessage } from '../wire/http-writer';

const CHUNKS_PER_TURN = 64;

/** What differs between the two formats that speak HTTP. */
export interface Dialect {
  call(method: string, headers: HeaderList, body: Call['body']): Call;
  /** The reply's status line and headers. */
  head(reply: Reply, call: Call): string;
  /** The same for a function that threw. */
  failureHead: string;
}

/** The connection that a request came on. */
export interface Peer {
  readonly output: Writable;
  readonly dialect: Dialect;
  onAnswered(answer: HttpAnswer): void;
}

/** Answers one request, once: with the function's reply, or with the first error of its call. */
export class HttpAnswer implements RunningCall, ClientWatcher {
  readonly id: string;
  readonly call: Call;
  openTasks = 1;
  fail: RunningCall['fail'];
  readonly #peer: Peer;
  readonly #isHead: boolean;
  #hasBegun = false;
  #controller: AbortController | undefined;
  #hasAskedForCancel = false;
  #askTimer: NodeJS.Timeout | undefined;

  constructor(peer: Peer, method: string, headers: HeaderList, body: Call['body']) {
    this.#peer = peer;
    this.#isHead = method === 'HEAD';
    this.call = peer.dialect.call(method, headers, body);
    this.call.client = this;
    this.id = this.call.id;
  }

  start(respond: Responder): void {
    const fail = (thrown: unknown): void => this.#sendFailure(thrown);
    this.fail = fail;
    enterCall(this, () => {
      try {
        const reply = respond(this.call);
        if (reply instanceof Promise) reply.then((settled) => this.#send(settled), fail);
        else this.#send(reply);
      } catch (thrown) {
        fail(thrown);
      }
    });
  }

  /** Asks the agent to say if the client leaves. A call that never asks costs nothing. */
  watch(delayMs = 0): AbortSignal {
    if (delayMs === 0) this.#askForCancel();
    else this.#askTimer ??= setTimeout(() => this.#askForCancel(), delayMs);
    return (this.#controller ??= new AbortController()).signal;
  }

  cancel(): void {
    // Listeners run as part of the call, so that what they print or throw is that call's.
    enterCall(this, () => (this.#controller ??= new AbortController()).abort());
  }

  /** An interim reply can go only before the real one. */
  #askForCancel(): void {
    if (this.#hasAskedForCancel || this.#hasBegun) return;
    this.#hasAskedForCancel = true;
    this.#peer.output.write(CANCELLABLE, 'latin1');
  }

  #send(reply: Reply): void {
    if (this.#hasBegun) return;
    const { output, dialect } = this.#peer;
    const head = dialect.head(reply, this.call);
    const body = this.#isHead ? '' : reply.body;
    if (typeof body === 'string' || Buffer.isBuffer(body)) {
      this.#begin();
      writeMessage(output, head, body);
      this.#end();
      return;
    }
    output.cork();
    const signal = this.watch();
    this.#begin();
    output.write(`${head}Transfer-Encoding: chunked\r\n\r\n`, 'latin1');
    output.uncork();
    void streamBody(output, body, signal).then(() => this.#end());
  }

  #sendFailure(thrown: unknown): void {
    const wasCancelled = this.#controller?.signal.aborted && isAbort(thrown);
    const failure = wasCancelled ? {} : reportFailure(thrown);
    if (this.#hasBegun) return;
    this.#begin();
    const { output, dialect } = this.#peer;
    const head = `${dialect.failureHead}Content-Type: application/json\r\n`;
    writeMessage(output, head, JSON.stringify(failure));
    this.#end();
  }

  #begin(): void {
    this.#hasBegun = true;
    this.fail = undefined;
    if (this.#askTimer) clearTimeout(this.#askTimer);
  }

  #end(): void {
    this.openTasks--;
    this.#peer.onAnswered(this);
  }
}

async function streamBody(
  output: Writable,
  body: AsyncIterable<Uint8Array | string>,
  signal: AbortSignal,
): Promise<void> {
  let unbroken = 0;
  try {
    // A generator stops at its next chunk, but a stream may have none to wait for.
    if (body instanceof Readable) addAbortSignal(signal, body);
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
