import { LIMITS } from '../../common';
import type { RetentionStore } from './store';
import type { FunctionLogs } from '../telemetry/function-logs';
import type { Records } from '../calls/records';

const DAY_MS = 86_400_000;
/** Weighing every payload is the costliest step. */
const PAYLOADS_EVERY_MS = 60_000;

export interface RetentionPolicy {
  days: number;
  /** For each function: this many synchronous records, and as many asynchronous ones. */
  records: number;
}

/** Bounds the records and logs on disk. */
export class Retention {
  #payloadsTrimmedAt = 0;
  readonly #store: RetentionStore;
  readonly #records: Records;
  readonly #logs: FunctionLogs;
  readonly #policy: RetentionPolicy;

  constructor(
    store: RetentionStore,
    records: Records,
    logs: FunctionLogs,
    policy: RetentionPolicy,
  ) {
    this.#store = store;
    this.#records = records;
    this.#logs = logs;
    this.#policy = policy;
  }

  async trim(now: number): Promise<void> {
    const store = this.#store;
    const records = this.#records;
    const logs = this.#logs;
    const policy = this.#policy;
    const recorded = takeAll(records.written);
    const logged = takeAll(logs.written);
    await Promise.all([records.flush(), logs.flush()]);
    await store.removeBefore(now - policy.days * DAY_MS);
    for (const fnId of recorded) await store.trimRecords(fnId, policy.records);
    for (const fnId of logged) await store.trimLog(fnId, LIMITS.logLinesPerFunction);
    await store.trimKeptEvents(now);
    if (now - this.#payloadsTrimmedAt < PAYLOADS_EVERY_MS) return;
    this.#payloadsTrimmedAt = now;
    await store.trimPayloads(LIMITS.payloadTotalBytes);
    await store.trimKeys(now - LIMITS.idempotencyMs);
    await store.trimWorkflows();
  }
}

function takeAll(ids: Set<string>): string[] {
  const taken = [...ids];
  ids.clear();
  return taken;
}
