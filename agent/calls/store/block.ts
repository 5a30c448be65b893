import { type CallRecord, toBuffer } from '../../../common';

// A record is 52 bytes, little-endian: its id as text (36), its creation as a double (8), the
// milliseconds from then to its start and to its end (2 each), and its duration in hundredths of one (4).
export const RECORD_BYTES = 52;
const ID_BYTES = 36;
const FEW_RECORDS = 16;
const MOST_RECORDS = 1000;
/** A call that took longer gets a row, whose cost is nothing beside its own. */
const LONGEST_CALL_MS = 1000;
/** The calls of one block were made within this time of its first. A search for an id relies on that. */
export const BLOCK_REACH_MS = 2000;

/** The fields that all the records of a block have in common. */
type Common = Pick<
  CallRecord,
  'app_id' | 'fn_id' | 'fn_name' | 'revision' | 'trigger_type' | 'status_code'
>;

/** Whether a record has nothing that a block would leave out. */
export function fitsInBlock(record: CallRecord): boolean {
  const { created_at, started_at = -1, completed_at = -1 } = record;
  const isQuick =
    created_at <= started_at &&
    started_at <= completed_at &&
    completed_at - created_at < LONGEST_CALL_MS;
  const isPlain = !record.async && !record.cold_start && !record.parent_id && !record.trace_id;
  return record.status === 'success' && isQuick && isPlain;
}

/** A block's memory lives long enough to wait for a full collection, so that of stored blocks is used again. */
const spareBuffers: Buffer[] = [];
const MOST_SPARE_BUFFERS = 32;

/** The records of quick, successful calls of one function, which are stored together as one row. */
export class Block {
  readonly common: Common;
  readonly #createdAt: number;
  #bytes = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(FEW_RECORDS * RECORD_BYTES);
  #size = 0;
  #firstId: string;
  #lastId: string;
  #isSealed = false;

  constructor(first: CallRecord) {
    const { app_id, fn_id, fn_name, revision, trigger_type, status_code } = first;
    this.common = { app_id, fn_id, fn_name, revision, trigger_type, status_code };
    this.#createdAt = first.created_at;
    this.#firstId = this.#lastId = first.id;
  }

  /** `record` is of the same function. */
  takes({ revision, trigger_type, status_code, created_at }: CallRecord): boolean {
    const { common } = this;
    return (
      revision === common.revision &&
      status_code === common.status_code &&
      trigger_type === common.trigger_type &&
      !this.#isSealed &&
      this.#size < MOST_RECORDS * RECORD_BYTES &&
      Math.abs(created_at - this.#createdAt) <= BLOCK_REACH_MS
    );
  }

  add({ id, created_at, started_at = 0, completed_at = 0, duration_ms }: CallRecord): void {
    const at = this.#size;
    if (at === this.#bytes.length)
      this.#bytes = Buffer.concat([this.#bytes], Math.min(8 * at, MOST_RECORDS * RECORD_BYTES));
    const bytes = this.#bytes;
    bytes.write(id, at, 'latin1');
    bytes.writeDoubleLE(created_at, at + ID_BYTES);
    bytes.writeUInt16LE(started_at - created_at, at + 44);
    bytes.writeUInt16LE(completed_at - created_at, at + 46);
    bytes.writeUInt32LE(Math.round(duration_ms * 100), at + 48);
    this.#size += RECORD_BYTES;
    if (id > this.#lastId) this.#lastId = id;
    else if (id < this.#firstId) this.#firstId = id;
  }

  /** Gives its row. It takes no more records after this. */
  seal() {
    this.#isSealed = true;
    return {
      first_id: this.#firstId,
      last_id: this.#lastId,
      fn_id: this.common.fn_id,
      outcome: String(this.common.status_code),
      count: this.#size / RECORD_BYTES,
      doc: JSON.stringify(this.common),
      data: this.#bytes.subarray(0, this.#size),
    };
  }

  /** It has been stored, and must not be used again. */
  release(): void {
    if (spareBuffers.length < MOST_SPARE_BUFFERS) spareBuffers.push(this.#bytes);
  }
}

function idsIn(data: Buffer): string[] {
  const text = data.toString('latin1');
  const ids: string[] = [];
  for (let at = 0; at < text.length; at += RECORD_BYTES) ids.push(text.slice(at, at + ID_BYTES));
  return ids;
}

/** A record of a stored block, which is decoded only if it is wanted. */
export interface Entry {
  id: string;
  read(): CallRecord;
}

/** In no particular order. */
export function entriesOf(row: { doc: string; data: Uint8Array }): Entry[] {
  const data = toBuffer(row.data);
  return idsIn(data).map((id, index) => ({
    id,
    read: () => readRecord(id, row.doc, data.subarray(index * RECORD_BYTES)),
  }));
}

function readRecord(id: string, doc: string, bytes: Buffer): CallRecord {
  const { status_code, ...common } = JSON.parse(doc) as Common;
  const created_at = bytes.readDoubleLE(ID_BYTES);
  return {
    id,
    ...common,
    async: false,
    status: 'success',
    cold_start: false,
    duration_ms: bytes.readUInt32LE(48) / 100,
    retry_count: 0,
    created_at,
    started_at: created_at + bytes.readUInt16LE(44),
    completed_at: created_at + bytes.readUInt16LE(46),
    status_code,
  };
}
