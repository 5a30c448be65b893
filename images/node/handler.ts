import {
  type Call,
  decodeBody,
  encodeReply,
  type EventContext,
  type HttpEvent,
  settle,
  signalOf,
} from '../../fdk/src/internal';
import { reply } from '../shared/bytes';
import { intentOf, type Loaded } from '../shared/host';
import type { Printed } from './printed';

type Callback = (error?: unknown, result?: unknown) => void;
export type Handler = (event: unknown, context: EventContext, callback: Callback) => unknown;

/**
 * Serves an `(event, context)` handler. `printedLines` is given for a function from source code,
 * whose payload and result are JSON except in a raw call.
 */
export function serveHandler(handler: Handler, printedLines?: Printed): Loaded {
  const { FN_FN_ID = '', FN_REVISION_ID = '', FN_MEMORY = '' } = process.env;

  return async (call, body) => {
    const intent = intentOf(call);
    const json = printedLines !== undefined && intent !== 'raw';
    const event = json && body.length === 0 ? {} : decodeBody(body, call.headers);
    // Taken first, since the handler may change its event.
    const sent = intent === 'event' ? bodyOf(event as HttpEvent) : () => body;
    const fields: Omit<EventContext, 'rawBody' | 'signal'> = {
      requestId: call.id,
      functionName: FN_FN_ID,
      functionVersion: FN_REVISION_ID,
      memoryLimitInMB: FN_MEMORY,
      getRemainingTimeInMillis: () => remaining(call),
      getPayload: () => (intent === 'event' ? payloadOf(event as HttpEvent) : event),
    };
    if (call.token !== undefined) fields.token = call.token;
    // Not enumerable, so that a handler which logs or returns its context does not copy the body.
    const context = Object.defineProperties(fields, {
      rawBody: { get: sent },
      signal: { get: () => signalOf(call) },
    }) as EventContext;

    printedLines?.clear();
    const result = await settle((done, fail) => {
      const returned = handler(event, context, (error, value) =>
        error === null || error === undefined ? done(value) : fail(error),
      );
      // A handler that takes a callback may return a timer or a request by accident.
      if (returned instanceof Promise) returned.then(done, fail);
      else if (handler.length < 3) done(returned);
    });
    const printed = result === undefined ? printedLines?.lastJson() : undefined;
    if (printed !== undefined) return reply('application/json', printed);
    return json ? reply('application/json', JSON.stringify(result) ?? 'null') : encodeReply(result);
  };
}

function remaining(call: Call): number {
  return Math.max(0, Date.parse(call.deadline) - Date.now());
}

function bodyOf(event: HttpEvent | null): () => Buffer {
  const { body = '', isBase64Encoded } = event ?? {};
  return () => Buffer.from(body, isBase64Encoded ? 'base64' : 'utf8');
}

function payloadOf(event: HttpEvent): unknown {
  return decodeBody(bodyOf(event)(), ['Content-Type', event.headers['Content-Type'] ?? '']);
}
