import { Readable } from 'node:stream';
import { decodeBody, encodeReply } from './bodies';
import { type Call, contentTypeOf, type Reply, type Responder, withWholeBody } from './call';
import { CallContext, type Context } from './context';
import { serve } from './serve';

export type { Context } from './context';
export type { Emit, EmitOptions } from './emit';
export type { EventContext, HttpEvent, HttpEventHandler, HttpResponse } from './event';
export type { FetchContext, FetchHandler } from './fetch';
export type { Invoke, InvokeError, InvokeOptions } from './invoke';

/** What a handler receives for each value of the `input` option. */
export interface Inputs {
  /** JSON where the body parses, text where it is UTF-8, and a Buffer otherwise. */
  auto: unknown;
  /** The parsed body. One that is not JSON is answered with a 400. */
  json: unknown;
  text: string;
  buffer: Buffer;
  stream: Readable;
}

/**
 * Returns the response's body: a string as text, bytes or an async iterable as they are,
 * `undefined` as no body, and any other value as JSON. Throwing fails the call with a 502.
 */
export type Handler<Input = unknown> = (input: Input, context: Context) => unknown;

/** Serves calls with `handler` for as long as the container lives, in any of the four formats. */
export function handle<Input = unknown>(
  handler: Handler<Input>,
  options?: { input?: 'auto' | 'json' },
): void;
export function handle<Mode extends keyof Inputs>(
  handler: Handler<Inputs[Mode]>,
  options: { input: Mode },
): void;
export function handle(handler: Handler<never>, options: { input?: keyof Inputs } = {}): void {
  const { input: mode = 'auto' } = options;
  if (typeof handler !== 'function') throw new TypeError('handle() takes a function');
  if (mode !== 'stream' && !Object.hasOwn(DECODERS, mode)) {
    throw new TypeError(`input must be auto, json, text, buffer or stream, not ${mode}`);
  }

  serve(responderFor(handler as Handler, mode));
}

function responderFor(handler: Handler, mode: keyof Inputs): Responder {
  if (mode === 'stream') {
    return (call) => {
      const { body } = call;
      const input = Buffer.isBuffer(body) ? Readable.from([body], { objectMode: false }) : body;
      return run(handler, input, call);
    };
  }
  const decode = DECODERS[mode];
  return withWholeBody((call, body) => {
    let input: unknown;
    try {
      input = decode(body, call);
    } catch (error) {
      return encodeReply({ message: `the body is not JSON: ${(error as Error).message}` }, 400);
    }
    return run(handler, input, call);
  });
}

/** A handler that returns no promise is answered without one. */
function run(handler: Handler, input: unknown, call: Call): Reply | Promise<Reply> {
  const context = new CallContext(call);
  const encode = (result: unknown): Reply =>
    encodeReply(result, context.status, context.responseHeaders);
  const result = handler(input, context);
  const isThenable = typeof (result as PromiseLike<unknown> | null)?.then === 'function';
  return isThenable ? Promise.resolve(result).then(encode) : encode(result);
}

const DECODERS = {
  auto: (body: Buffer, call: Call): unknown => decodeBody(body, contentTypeOf(call)),
  json: (body: Buffer): unknown => JSON.parse(body.toString()),
  text: (body: Buffer): string => body.toString(),
  buffer: (body: Buffer): Buffer => body,
};
