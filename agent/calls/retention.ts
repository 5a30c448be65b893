import { LIMITS } from '../model/limits';
import type { RetentionStore } from '../store/retention';
import type { LogBook } from './logs/log-book';
import type { Records } from './records';

const DAY_MS = 86_400_000;
/** Weighing every payload is the dearest step. */
const PAYLOADS_EVERY_MS = 60_000;

export interface RetentionPolicy {
  days: number;
  /** For each function: this many synchronous records, and as many asynchronous ones. */
  records: number;
}

/** Bounds the records and logs on disk. */
export class Retention {
  #payloadsTrimmedAt = 0;

  constructor(
    private readonly store: RetentionStore,
    private readonly records: Records,
    private readonly logs: LogBook,
    private readonly policy: RetentionPolicy,
  ) {}

  async trim(now: number): Promise<void> {
    const { store, records, logs, policy } = this;
    const [recorded, logged] = [takeAll(records.written), takeAll(logs.written)];
    await Promise.all([records.flush(), logs.flush()]);
    await store.removeBefore(now - policy.days * DAY_MS);
    for (const fnId of recorded) await store.trimRecords(fnId, policy.records);
    for (const fnId of logged) await store.trimLog(fnId, LIMITS.logLinesPerFunction);
    if (now - this.#payloadsTrimmedAt < PAYLOADS_EVERY_MS) return;
    this.#payloadsTrimmedAt = now;
    await store.trimPayloads(LIMITS.payloadTotalBytes);
  }
}

function takeAll(ids: Set<string>): string[] {
  const taken = [...ids];
  ids.clear();
  return taken;
}
