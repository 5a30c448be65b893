import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type Allowance,
  Chunks,
  formatSize,
  HotfnError,
  KB,
  LAMBDA_MODE_HEADER,
  LAMBDA_PRELUDE_TYPE,
  LIMITS,
  type ReplyHead,
  type ReplySink,
  tryJson,
} from '../../../common';
import { functionError } from '../failure';
import { ChannelClosed } from '../format';
import { StreamedReply } from '../streamed-reply';
import { accept, refuse } from './runtime-api';

const ERROR_TYPE = 'lambda-runtime-function-error-type';
const ERROR_BODY = 'lambda-runtime-function-error-body';
const MODE = LAMBDA_MODE_HEADER.toLowerCase();
/** The rest of a longer account of an error is dropped. */
const MAX_ERROR_BYTES = 128 * KB;

/** The error that a runtime reports, as JSON or as plain text, and with its type in a header. */
function reportedError(body: Buffer, type: string | string[] | undefined): HotfnError {
  const fields = Object(tryJson(body)) as Record<string, unknown>;
  return functionError({
    errorMessage: fields.errorMessage ?? body.toString(),
    errorType: fields.errorType ?? type,
    stackTrace: fields.stackTrace ?? fields.trace,
  });
}

/** Reads the body of `error` or `init/error`. `onRead` is not called if the request is cut short. */
export function readError(
  req: IncomingMessage,
  res: ServerResponse,
  onRead: (error: HotfnError) => void,
): void {
  const held = new Chunks();
  req.on('data', (chunk: Buffer) => held.size < MAX_ERROR_BYTES && held.push(chunk));
  req.on('end', () => {
    accept(res);
    onRead(reportedError(held.join(), req.headers[ERROR_TYPE]));
  });
}

interface Destination {
  sink: ReplySink;
  allowance: Allowance;
  settle(error?: Error): void;
}

/** Carries one `response` or `error` request of a runtime to its call's sink. */
export class Answer {
  readonly #req: IncomingMessage;
  readonly #res: ServerResponse;
  readonly #destination: Destination;
  readonly #held = new Chunks();
  #stream: StreamedReply | undefined;
  #isOver = false;

  constructor(req: IncomingMessage, res: ServerResponse, destination: Destination) {
    this.#req = req;
    this.#res = res;
    this.#destination = destination;
  }

  get waitsForClient(): boolean {
    return this.#stream?.client.writableNeedDrain ?? false;
  }

  read(kind: 'response' | 'error'): void {
    const req = this.#req;
    req.on('close', () => req.complete || this.fail(new ChannelClosed()));
    if (kind === 'error') return readError(req, this.#res, (error) => this.fail(error));
    const type = req.headers['content-type'];
    // AWS's runtime for Go says that it streams only by the type.
    const isStream = req.headers[MODE] === 'streaming' || type === LAMBDA_PRELUDE_TYPE;
    const headers = isStream
      ? ['Content-Type', type ?? 'application/octet-stream', LAMBDA_MODE_HEADER, 'streaming']
      : ['Content-Type', 'application/json'];
    const head = { status: 200, headers };
    req.on('data', (chunk: Buffer) =>
      this.#guard(() => (isStream ? this.#pass(head, chunk) : this.#hold(chunk))),
    );
    req.on('end', () => this.#guard(() => this.#finish(head)));
  }

  /** A runtime cannot be asked to give up a call. */
  cancel(): boolean {
    return false;
  }

  fail(error: Error): void {
    this.#end(error);
  }

  #guard(step: () => void): void {
    try {
      if (!this.#isOver) step();
    } catch (error) {
      this.#end(error as Error);
    }
  }

  #hold(chunk: Buffer): void {
    if (this.#held.size + chunk.length > LIMITS.lambdaReplyBytes) {
      const message = `the function’s reply is over ${formatSize(LIMITS.lambdaReplyBytes)}`;
      refuse(this.#res, 413, 'RequestEntityTooLarge', message);
      throw new HotfnError('bad_response', message);
    }
    this.#held.push(chunk);
    this.#destination.allowance.hold(chunk.length);
  }

  /** The head waits for the first bytes, so that a failure before them is still a clean error. */
  #pass(head: ReplyHead, chunk: Buffer): void {
    if (this.#stream) return this.#stream.write(chunk);
    const client = this.#destination.sink.stream(head, undefined);
    this.#stream = new StreamedReply(client, this.#req, this);
    this.#stream.start(chunk);
  }

  #finish(head: ReplyHead): void {
    accept(this.#res);
    const { [ERROR_TYPE]: type, [ERROR_BODY]: body } = this.#req.trailers;
    if (type || body) return this.#end(reportedError(Buffer.from(body ?? '', 'base64'), type));
    if (this.#stream) this.#stream.client.end();
    else this.#destination.sink.whole(head, this.#held.join());
    this.#end();
  }

  #end(error?: Error): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#stream?.close();
    this.#destination.settle(error);
  }
}
