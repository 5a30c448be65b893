import { Writable } from 'node:stream';
import {
  type CallRecord,
  findHeader,
  formatSize,
  KB,
  LAMBDA_MODE_HEADER,
  LAMBDA_PRELUDE_END,
  LAMBDA_PRELUDE_TYPE,
  type Reply,
  type ReplyHead,
  type ReplySink,
  tryJson,
} from '../../../common';
import { isDictionary } from '../event/response';
import { malformed, readHead } from './http-response';

const MAX_PRELUDE_BYTES = 64 * KB;
const MODE = LAMBDA_MODE_HEADER.toLowerCase();

/** Whether a function's reply is a response stream, and not a JSON result. */
export function isResponseStream({ headers }: ReplyHead): boolean {
  return findHeader(headers, MODE) === 'streaming';
}

/** The response that a stream begins, from its first bytes. Undefined while its prelude is incomplete. */
function beginResponse({ headers }: ReplyHead, start: Buffer): Reply | undefined {
  const type = findHeader(headers, 'content-type') ?? 'application/octet-stream';
  if (type !== LAMBDA_PRELUDE_TYPE)
    return { status: 200, headers: ['Content-Type', type], body: start };
  const end = start.subarray(0, MAX_PRELUDE_BYTES).indexOf(LAMBDA_PRELUDE_END);
  if (end === -1) {
    if (start.length < MAX_PRELUDE_BYTES) return undefined;
    throw malformed(`the prelude of its stream is over ${formatSize(MAX_PRELUDE_BYTES)}`);
  }
  const prelude = tryJson(start.subarray(0, end));
  if (!isDictionary(prelude)) throw malformed('the prelude of its stream is not a JSON object');
  return { ...readHead(prelude), body: start.subarray(end + LAMBDA_PRELUDE_END.length) };
}

const endedEarly = (): Error => malformed('its stream ended before its prelude did');

/** The response in a stream that has been read to its end. */
export function readWholeStream(reply: Reply): Reply {
  // AWS's runtime for Node sends no prelude if the handler writes nothing.
  if (reply.body.length === 0) return { status: 200, headers: [], body: reply.body };
  const response = beginResponse(reply, reply.body);
  if (!response) throw endedEarly();
  return response;
}

/** Sends a response stream to the client as it comes. Any other reply goes to `collector`. */
export class StreamingSink implements ReplySink {
  /** Whether the reply has been taken for the client, so that the collector has none. */
  hasTaken = false;
  readonly #client: ReplySink;
  readonly #record: CallRecord;
  #collector!: ReplySink;
  #output: Writable | undefined;

  constructor(client: ReplySink, record: CallRecord) {
    this.#client = client;
    this.#record = record;
  }

  before(collector: ReplySink): this {
    this.#collector = collector;
    return this;
  }

  whole(head: ReplyHead, body: Buffer): void {
    this.#collector.whole(head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    if (!isResponseStream(head)) return this.#collector.stream(head, length);
    this.hasTaken = true;
    let start: Buffer = Buffer.alloc(0);
    // A throw from `write` reaches the format at once, and ends the call.
    const input: Writable = new Writable({
      write: (chunk: Buffer, _encoding, done) => {
        if (this.#output) return forward(this.#output, chunk, done);
        start = Buffer.concat([start, chunk]);
        const response = beginResponse(head, start);
        if (!response) return done();
        forward(this.#begin(response, input), response.body, done);
      },
      final: (done) => {
        this.#output?.end();
        done();
      },
    });
    return input;
  }

  /** Throws if the stream that it took has ended with no response in it. */
  checkEnd(): void {
    if (!this.#output) throw endedEarly();
  }

  #begin({ status, headers, statedLength }: Reply, input: Writable): Writable {
    this.#record.status_code = status;
    this.#output = this.#client.stream({ status, headers, statedLength }, undefined);
    // The format learns from this that the client has left.
    if (this.#output.destroyed) input.destroy();
    else this.#output.once('close', () => input.destroy());
    return this.#output;
  }
}

function forward(output: Writable, chunk: Buffer, done: () => void): void {
  if (output.write(chunk)) done();
  else output.once('drain', done);
}
