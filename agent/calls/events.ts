import type { EventEmitter } from 'node:events';
import type { CallRecord, RequestHead } from '../../common';

export type CallEvents = EventEmitter<{
  /** An attempt at a call, or a run, has ended and its record is complete. */
  finished: [call: { record: CallRecord; request?: RequestHead }];
}>;
