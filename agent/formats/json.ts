import { isUtf8 } from 'node:buffer';
import { FramingError, HotfnError, JsonFramer, LIMITS } from '../../common';
import { concatInTurns } from '../offload/buffers';
import { INLINE_BYTES } from '../offload/tasks';
import type { Format } from './format';
import { decodeReply, encodeRequest } from './json-messages';
import { type StdioCall, StdioChannel, type StdioExchange } from './stdio-channel';

/** Escaping makes a reply longer than its body. */
const MAX_REPLY_BYTES = 2 * LIMITS.bufferedBodyBytes;

/** One JSON object each way. */
class JsonExchange implements StdioExchange {
  readonly keepAlive = true;
  sent: boolean;
  readonly #stdio: StdioCall;
  readonly #framer = new JsonFramer(MAX_REPLY_BYTES);
  #state: 'reading' | 'decoding' | 'over' = 'reading';

  constructor(stdio: StdioCall) {
    const { id, deadline, serviceToken, request } = stdio.call;
    const body = request.body as Buffer;
    this.#stdio = stdio;
    this.sent = body.length <= INLINE_BYTES;
    encodeRequest({ id, deadline, serviceToken, request: { ...request, body } }, body.length).then(
      (message) => {
        stdio.wire.input.write(message);
        this.sent = true;
      },
      (error: Error) => this.fail(error),
    );
  }

  /** A function may exit once it has printed a whole reply. */
  get endsAtClose(): boolean {
    return this.#framer.done;
  }

  push(chunk: Buffer): Buffer | undefined {
    if (this.#framer.done) return chunk;
    try {
      this.#stdio.call.allowance.hold(chunk.length);
      const used = this.#framer.push(chunk);
      return this.#framer.done ? chunk.subarray(used) : undefined;
    } catch (error) {
      this.fail(error as Error);
      return undefined;
    }
  }

  finish(): void {
    if (this.#state !== 'reading') return;
    this.#state = 'decoding';
    this.#deliver().then(
      () => this.#settle(),
      (error: Error) => this.#settle(error),
    );
  }

  fail(error: Error): void {
    this.#settle(error);
  }

  async #deliver(): Promise<void> {
    const bytes = await concatInTurns(this.#framer.parts);
    const decoded = await decodeReply(bytes, bytes.length);
    if (this.#state === 'over') return;
    this.#stdio.checkEcho(decoded.callId);
    if ('malformed' in decoded) throw new FramingError(decoded.malformed, decoded.text);
    if ('failed' in decoded)
      throw new HotfnError('function_error', 'the function failed', decoded.failed);
    const { body, ...head } = decoded.reply;
    this.#stdio.sink.whole(head, body);
  }

  #settle(error?: Error): void {
    if (this.#state === 'over') return;
    this.#state = 'over';
    this.#stdio.settle(error);
  }
}

export const jsonFormat: Format = {
  io: 'stdin',
  repliesOnStdout: true,
  callsPerContainer: 'sequential',
  buffered: true,
  check({ body }) {
    if (!isUtf8(body as Buffer)) {
      throw new HotfnError('invalid', 'the json format cannot carry a body that is not UTF-8');
    }
  },
  open: (sandbox, events) =>
    Promise.resolve(new StdioChannel(sandbox, events, (call) => new JsonExchange(call))),
};
