import { Readable } from 'node:stream';
import { decodeBody, encodeReply } from './bodies';
import { type Call, collect } from './call';
import { CallContext, type Context } from './context';
import { settle } from './current-call';
import { serve } from './serve';

export type { Context } from './context';
export type { EventContext, HttpEvent, HttpEventHandler, HttpResponse } from './event';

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

  serve(async (call) => {
    const { body } = call;
    let input: unknown;
    if (mode === 'stream') {
      input = Buffer.isBuffer(body) ? Readable.from([body], { objectMode: false }) : body;
    } else {
      const bytes = Buffer.isBuffer(body) ? body : await collect(body);
      try {
        input = DECODERS[mode](bytes, call);
      } catch (error) {
        return encodeReply({ message: `the body is not JSON: ${(error as Error).message}` }, 400);
      }
    }
    const context = new CallContext(call);
    const result = await settle((done, fail) => {
      Promise.resolve(handler(input as never, context)).then(done, fail);
    });
    return encodeReply(result, context.status, context.responseHeaders);
  });
}

const DECODERS = {
  auto: (body: Buffer, call: Call): unknown => decodeBody(body, call.headers),
  json: (body: Buffer): unknown => JSON.parse(body.toString()),
  text: (body: Buffer): string => body.toString(),
  buffer: (body: Buffer): Buffer => body,
};
