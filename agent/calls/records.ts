import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'winston';
import { type CallRecord, found, isId } from '../../common';
import type { CallFilter } from './store/record-search';
import type { Payloads, RecordStore, StoredCall } from './store/records';
import type { CallCounter } from '../telemetry/call-counter';
import { WriteBehind } from '../database/write-behind';
import { Block, fitsInBlock, RECORD_BYTES } from './store/block';

/** Long enough for another agent to have written its batch. */
const OTHER_AGENTS_MS = 400;
/** A function has a block for each revision and status that it answers with. */
const OPEN_BLOCKS = 8;

/** The records of calls. Each read first writes out what is pending, so none is missed. */
export class Records {
  /** The functions that have new records since retention last looked. */
  readonly written = new Set<string>();
  readonly #store: RecordStore;
  readonly #counter: CallCounter;
  readonly #pending: WriteBehind<StoredCall | Block>;
  /** By function: its newest blocks, which may take more records. */
  readonly #blocks = new Map<string, Block[]>();
  readonly #enabled: boolean;

  constructor(store: RecordStore, counter: CallCounter, log: Logger, enabled: boolean) {
    this.#store = store;
    this.#counter = counter;
    this.#enabled = enabled;
    const write = (items: (StoredCall | Block)[]): Promise<void> => {
      this.#blocks.clear();
      return store.add(items);
    };
    this.#pending = new WriteBehind('call records', write, log);
  }

  get dropped(): number {
    return this.#pending.dropped;
  }

  /** Takes a finished synchronous call, whose payloads have been redacted. */
  add(record: CallRecord, payloads?: Payloads): void {
    this.count(record);
    if (!this.#enabled) return;
    if (!payloads && fitsInBlock(record)) return this.#blockFor(record)?.add(record);
    const { input, output } = payloads ?? {};
    this.#pending.add(
      { record, ...payloads },
      (input?.body.length ?? 0) + (output?.body.length ?? 0),
    );
  }

  /** Gives nothing if too much is waiting to be written. */
  #blockFor(record: CallRecord): Block | undefined {
    const blocks = this.#blocks.get(record.fn_id) ?? [];
    for (const block of blocks) {
      if (block.takes(record)) return this.#pending.grow(RECORD_BYTES) ? block : undefined;
    }
    const block = new Block(record);
    if (!this.#pending.add(block, RECORD_BYTES)) return undefined;
    this.#blocks.set(record.fn_id, [block, ...blocks.slice(0, OPEN_BLOCKS - 1)]);
    return block;
  }

  /** Accounts for a finished attempt, whoever stores its record. */
  count(record: CallRecord): void {
    this.#counter.count(record);
    this.written.add(record.fn_id);
  }

  async get(id: string): Promise<CallRecord> {
    return found(await this.find(id), 'Call');
  }

  async find(id: string): Promise<CallRecord | undefined> {
    const records = this.#store;
    await this.flush();
    let record = isId(id) ? await records.get(id) : undefined;
    if (!record && records.isShared && isId(id))
      record = await sleep(OTHER_AGENTS_MS).then(() => records.get(id));
    return record;
  }

  async list(fnIds: string[], filter: CallFilter): Promise<CallRecord[]> {
    await this.flush();
    return this.#store.list(fnIds, filter);
  }

  async lastErrors(fnIds: string[]): Promise<Map<string, CallRecord>> {
    await this.flush();
    return this.#store.lastErrors(fnIds);
  }

  total(fnId: string): Promise<number> {
    return this.#store.count(fnId);
  }

  payloads(
    records: CallRecord[],
    maxBytes = Number.MAX_SAFE_INTEGER,
  ): Promise<Map<string, Payloads>> {
    return this.#store.payloads(
      records.map(({ id }) => id),
      maxBytes,
    );
  }

  flush(): Promise<void> {
    return this.#pending.flush();
  }
}
