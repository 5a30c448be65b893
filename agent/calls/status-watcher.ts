import type { Writable } from 'node:stream';
import { findHeader } from '../../fdk/src/wire/headers';
import type { ReplyHead, ReplySink } from '../model/call';
import type { Call } from './call';

/** Notes the reply's status in the record. */
export class StatusWatcher implements ReplySink {
  constructor(
    private readonly call: Call,
    private readonly sink: ReplySink,
  ) {}

  whole(head: ReplyHead, body: Buffer): void {
    this.#note(head);
    this.sink.whole(head, body);
  }

  stream(head: ReplyHead, length: number | undefined): Writable {
    this.#note(head);
    return this.sink.stream(head, length);
  }

  #note({ status, headers }: ReplyHead): void {
    const { request, record } = this.call;
    // A direct invocation is always a 200, and carries the function's own status in a header.
    record.status_code =
      (!request.gateway && Number(findHeader(headers, 'fn-http-status'))) || status;
  }
}
