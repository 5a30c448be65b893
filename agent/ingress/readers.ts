import type { ReplyReaders } from '../calls/call';
import { readEventReply } from './event-response';
import { readServiceReply } from './faaslang/responses';
import { readSourceReply } from './source';

/** How each contract reads a function's reply. The queue uses the same ones as a direct call does. */
export const REPLY_READERS: ReplyReaders = {
  event: readEventReply,
  faaslang: readServiceReply,
  source: readSourceReply,
};
