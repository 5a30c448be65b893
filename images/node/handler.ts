import {
  type Call,
  contentTypeOf,
  decodeBody,
  encodeReply,
  type EventContext,
  findHeader,
  type HttpEvent,
  type Emit,
  emitAs,
  type Invoke,
  invokeAs,
  type Reply,
  type Responder,
  signalOf,
  withWholeBody,
} from '../../fdk/src/internal';
import { reply } from '../shared/bytes';
import { intentOf } from '../shared/host';
import type { Printed } from './printed';

type Callback = (error?: unknown, result?: unknown) => void;
export type Handler = (event: unknown, context: EventContext, callback: Callback) => unknown;

/**
 * Serves an `(event, context)` handler. `printedLines` is given for a function from source code,
 * whose payload and result are JSON except in a raw call.
 */
export function serveHandler(handler: Handler, printedLines?: Printed): Responder {
  const env = { ...process.env };

  return withWholeBody((call, body) => {
    const intent = intentOf(call);
    const json = printedLines !== undefined && intent !== 'raw';
    const event = json && body.length === 0 ? {} : decodeBody(body, contentTypeOf(call));
    const context = new HandlerContext(call, env, event, intent === 'event' ? undefined : body);

    return new Promise((done, fail) => {
      const returned = handler(event, context, (error, value) =>
        (error ?? null) === null ? done(value) : fail(error),
      );
      // A handler that takes a callback may return a timer or a request by accident.
      if (returned instanceof Promise) returned.then(done, fail);
      else if (handler.length < 3) done(returned);
    }).then((result): Reply => {
      const printed = result === undefined ? printedLines?.lastJson() : undefined;
      if (printed !== undefined) return reply('application/json', printed);
      if (json) return reply('application/json', JSON.stringify(result) ?? 'null');
      return encodeReply(result);
    });
  });
}

/** The getters are not enumerable, so a handler that logs or returns its context copies no body. */
class HandlerContext implements EventContext {
  requestId: string;
  functionName: string;
  functionVersion: string;
  memoryLimitInMB: string;
  getRemainingTimeInMillis: () => number;
  getPayload: () => unknown;
  declare token?: string;
  declare traceparent?: string;
  readonly #call: Call;
  readonly #rawBody: () => Buffer;

  /** With no `body`, the event is an HTTP event, and holds it. */
  constructor(call: Call, env: NodeJS.ProcessEnv, event: unknown, body: Buffer | undefined) {
    this.requestId = call.id;
    this.functionName = env.FN_FN_ID ?? '';
    this.functionVersion = env.FN_REVISION_ID ?? '';
    this.memoryLimitInMB = env.FN_MEMORY ?? '';
    this.getRemainingTimeInMillis = () => Math.max(0, Date.parse(call.deadline) - Date.now());
    this.getPayload = () => (body ? event : payloadOf(event as HttpEvent));
    if (call.token !== undefined) this.token = call.token;
    const traceparent = findHeader(call.headers, 'traceparent');
    if (traceparent !== undefined) this.traceparent = traceparent;
    this.#call = call;
    // Taken now, since the handler may change its event.
    this.#rawBody = body ? () => body : bodyOf(event as HttpEvent);
  }

  get rawBody(): Buffer {
    return this.#rawBody();
  }

  get signal(): AbortSignal {
    return signalOf(this.#call);
  }

  get invoke(): Invoke {
    return invokeAs(this.#call.token);
  }

  get emit(): Emit {
    return emitAs(this.#call.token);
  }
}

function bodyOf(event: HttpEvent | null): () => Buffer {
  const { body = '', isBase64Encoded } = event ?? {};
  return () => Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8');
}

function payloadOf(event: HttpEvent): unknown {
  return decodeBody(bodyOf(event)(), event.headers['Content-Type']);
}
