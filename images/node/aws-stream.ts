import { Transform, type TransformCallback } from 'node:stream';
import {
  type Call,
  isValidHeader,
  LAMBDA_MODE_HEADER,
  LAMBDA_PRELUDE_END,
  LAMBDA_PRELUDE_TYPE,
  type Reply,
  signalOf,
  toHeaderValue,
} from '../../fdk/src/internal';

/** Where AWS's runtime marks a streaming handler. Libraries that wrap handlers copy the mark. */
const STREAMING = Symbol.for('aws.lambda.runtime.handler.streaming');

export type StreamingHandler = (event: unknown, stream: ResponseStream, context: object) => unknown;

export function isStreaming(handler: object): handler is StreamingHandler {
  return Reflect.get(handler, STREAMING) === 'response';
}

/** Defines the global `awslambda`. It must be there before a function's code is loaded. */
export function provideAwsLambda(): void {
  const awslambda = {
    streamifyResponse: (handler: object) => Object.assign(handler, { [STREAMING]: 'response' }),
    HttpResponseStream: { from: (stream: ResponseStream, head: unknown) => stream.withHead(head) },
  };
  Object.assign(globalThis, { awslambda });
}

/** What a streaming handler writes to. The reply begins with its first write, or with its end. */
export class ResponseStream extends Transform {
  #type = 'application/octet-stream';
  #prelude: string | undefined;
  #onBegin: ((type: string) => void) | undefined;

  constructor(onBegin: (type: string) => void) {
    super();
    this.#onBegin = onBegin;
  }

  get hasBegun(): boolean {
    return this.#onBegin === undefined;
  }

  setContentType(type: string): void {
    if (this.hasBegun) throw new Error('the content type cannot be set after the first write');
    this.#type = type;
  }

  withHead(head: unknown): this {
    this.setContentType(LAMBDA_PRELUDE_TYPE);
    this.#prelude = JSON.stringify(head);
    return this;
  }

  /** As on Lambda, a value that is neither text nor bytes is written as JSON. */
  override write(chunk: unknown, ...rest: unknown[]): boolean {
    const isRaw = typeof chunk === 'string' || chunk instanceof Uint8Array;
    return super.write(isRaw ? chunk : JSON.stringify(chunk), ...(rest as []));
  }

  override _transform(chunk: Buffer, _encoding: string, done: TransformCallback): void {
    this.#begin();
    done(null, chunk.length > 0 ? chunk : undefined);
  }

  override _flush(done: TransformCallback): void {
    this.#begin();
    done();
  }

  #begin(): void {
    const onBegin = this.#onBegin;
    if (!onBegin) return;
    this.#onBegin = undefined;
    if (this.#prelude) this.push(Buffer.concat([Buffer.from(this.#prelude), LAMBDA_PRELUDE_END]));
    onBegin(this.#type);
  }
}

/** Runs a streaming handler. An error before its first write is the call's, and a later one cuts the reply. */
export function streamReply(call: Call, run: (stream: ResponseStream) => unknown): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const stream = new ResponseStream((type) => {
      const headers = ['Content-Type', toHeaderValue(type), LAMBDA_MODE_HEADER, 'streaming'];
      if (isValidHeader('Content-Type', headers[1] as string))
        resolve({ status: 200, headers, body: stream });
      else reject(new TypeError('the content type has a character that HTTP forbids'));
    });
    stream.on('error', reject);
    stream.on('close', () => reject(new Error('the response stream was destroyed')));
    new Promise((done) => done(run(stream))).catch((error: unknown) => {
      if (!stream.destroyed)
        stream.destroy(error instanceof Error ? error : new Error(String(error)));
      // A write fails once the client has left, and that is no fault of the handler's.
      else if (!signalOf(call).aborted && stream.errored !== error) console.error(error);
    });
  });
}
