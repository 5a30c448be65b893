import type { Readable } from 'node:stream';
import { join } from './wire/framing';
import { findHeader, type HeaderList } from './wire/headers';

/** A call, the same whichever format carried it. */
export interface Call {
  id: string;
  deadline: string;
  method: string;
  url: string;
  headers: HeaderList;
  /** Present where it is cheaper to get than `headers` are. */
  contentType?: string;
  /** The trigger's path parameters, as a query string. */
  params: string;
  token: string | undefined;
  body: Buffer | Readable;
  /** The body's size in bytes, where the format states it ahead. */
  length?: number;
  /** Present where the format can say that the client has left. Use `signalOf`. */
  client?: ClientWatcher;
}

export function contentTypeOf(call: Call): string | undefined {
  return call.contentType ?? findHeader(call.headers, 'content-type');
}

export interface ClientWatcher {
  watch(delayMs?: number): AbortSignal;
}

/** A signal that aborts if the call's client leaves, though no sooner than `delayMs` from now. */
export function signalOf(call: Call, delayMs?: number): AbortSignal {
  return call.client?.watch(delayMs) ?? new AbortController().signal;
}

export interface Reply {
  status: number;
  headers: HeaderList;
  body: Buffer | string | AsyncIterable<Uint8Array | string>;
}

/** Answers a call. Throwing tells the agent that the function failed. */
export type Responder = (call: Call) => Promise<Reply> | Reply;

/** Answers a call once its body has arrived, which it mostly has with the head. */
export function withWholeBody(
  respond: (call: Call, body: Buffer) => Promise<Reply> | Reply,
): Responder {
  return (call) =>
    Buffer.isBuffer(call.body)
      ? respond(call, call.body)
      : collect(call.body).then((body) => respond(call, body));
}

export interface Failure {
  errorMessage: string;
  errorType: string;
  stackTrace: string[];
}

/** Logs what a function threw, and describes it for the agent. */
export function reportFailure(thrown: unknown): Failure {
  console.error(thrown);
  if (!(thrown instanceof Error)) {
    return { errorMessage: describeThrown(thrown), errorType: 'Error', stackTrace: [] };
  }
  const lines = (thrown.stack ?? '').split('\n').map((line) => line.trim());
  return {
    errorMessage: thrown.message.slice(0, 8192),
    errorType: thrown.name,
    stackTrace: lines.filter((line) => line.startsWith('at ')).slice(0, 50),
  };
}

export function describeThrown(value: unknown): string {
  if (value instanceof Error) return value.message;
  try {
    return typeof value === 'string' ? value : (JSON.stringify(value) ?? String(value));
  } catch {
    return 'a value that is not an Error was thrown';
  }
}

export async function collect(body: Reply['body']): Promise<Buffer> {
  if (typeof body === 'string') return Buffer.from(body);
  if (Buffer.isBuffer(body)) return body;
  const chunks: Buffer[] = [];
  for await (const chunk of body) chunks.push(toBuffer(chunk));
  return join(chunks);
}

export function toBuffer(data: Uint8Array | string): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}
