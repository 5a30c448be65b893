import type { Duplex, Writable } from 'node:stream';
import { findHeader, type ReplyHead, type ReplySink } from '../../common';
import type { Call } from './call';

/** Notes the reply's status in the record. */
export class StatusWatcher implements ReplySink {
  readonly #call: Call;
  readonly #sink: ReplySink;

  constructor(call: Call, sink: ReplySink) {
    this.#call = call;
    this.#sink = sink;
  }

  whole(head: ReplyHead, body: Buffer): void {
    this.#note(head);
    this.#sink.whole(head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    this.#note(head);
    return this.#sink.stream(head, length);
  }

  upgrade(head: ReplyHead): Duplex {
    if (!this.#sink.upgrade) throw new TypeError('the call has no client to upgrade');
    this.#note(head);
    return this.#sink.upgrade(head);
  }

  #note({ status, headers }: ReplyHead): void {
    const { request, record } = this.#call;
    // A direct invocation is always a 200, and carries the function's own status in a header.
    record.status_code =
      (!request.gateway && Number(findHeader(headers, 'fn-http-status'))) || status;
  }
}
