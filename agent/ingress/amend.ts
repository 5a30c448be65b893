import type { ReplyHead, ReplySink } from '../../common';

/** A sink that changes the head of a reply on its way to another. */
export function amending(sink: ReplySink, amend: (head: ReplyHead) => ReplyHead): ReplySink {
  return {
    whole: (head, body) => sink.whole(amend(head), body),
    stream: (head, length) => sink.stream(amend(head), length),
    upgrade: sink.upgrade?.bind(sink),
  };
}
