import type { RawBuilder } from 'kysely';
import { type CallRecord, type Envelope, firstIdAt, type Reply, toBuffer } from '../../../common';
import { type Database, type Db, inChunks } from '../../database/database';
import { decodeHead, encodeHead, type Sealable } from '../../database/heads';
import { type CallFilter, searchLastErrors, searchRecords } from './record-search';
import { LANE, type Tables } from '../../database/tables';
import { Block } from './block';
import { countInBlocks, findInBlocks, newestFirst, saveBlocks, searchBlocks } from './blocks';

/** A synchronous call that is shorter than this counts as having ended when it began. */
const LONG_CALL_MS = 60_000;
/** The characters of an id that hold its time. */
const ID_TIME_LENGTH = 14;

export interface Payloads {
  input?: Envelope & Sealable;
  /** What is shown in place of an input that holds a secret, and must be kept whole to be run. */
  redacted_input?: { body: Buffer };
  output?: Reply;
}

export interface StoredCall extends Payloads {
  record: CallRecord;
}

export class RecordStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Whether other agents write records too. */
  get isShared(): boolean {
    return this.#database.shared;
  }

  /** Safe to repeat after a failure. */
  async add(items: (StoredCall | Block)[]): Promise<void> {
    const blocks = items.filter((item) => item instanceof Block);
    const rows = blocks.map((block) => block.seal());
    const calls = items.filter((item): item is StoredCall => !(item instanceof Block));
    await this.#database.transaction(async (db) => {
      await saveCalls(db, calls);
      await saveBlocks(db, rows);
    });
    for (const block of blocks) block.release();
  }

  get(id: string): Promise<CallRecord | undefined> {
    return this.#database.run(
      async (db) => (await loadRecords(db, [id]))[0] ?? findInBlocks(db, id),
    );
  }

  /** Newest first. */
  async list(fnIds: string[], filter: CallFilter): Promise<CallRecord[]> {
    if (fnIds.length === 0) return [];
    const { offset = 0, limit } = filter;
    const inBlocks = await this.#database.run((db) =>
      searchBlocks(db, fnIds, filter, offset + limit),
    );
    // Whatever the blocks hold, the rows before this one come before the page.
    const skipped = Math.max(0, offset - inBlocks.length);
    const forRows = { ...filter, offset: skipped, limit: offset - skipped + limit };
    const rows = await this.#read(searchRecords(this.#database.dialectName, fnIds, forRows));
    return [...rows, ...inBlocks]
      .sort(newestFirst)
      .slice(offset - skipped)
      .slice(0, limit);
  }

  /** By function, its newest call that failed or timed out. */
  async lastErrors(fnIds: string[]): Promise<Map<string, CallRecord>> {
    const newest = new Map<string, CallRecord>();
    for (const some of inChunks(fnIds)) {
      const oldestFirst = await this.#read(searchLastErrors(this.#database.dialectName, some));
      for (const record of oldestFirst) newest.set(record.fn_id, record);
    }
    return newest;
  }

  async #read(query: RawBuilder<{ doc: string }>): Promise<CallRecord[]> {
    const { rows } = await this.#database.run((db) => query.execute(db));
    return rows.map(({ doc }) => JSON.parse(doc) as CallRecord);
  }

  async count(fnId: string): Promise<number> {
    const { total } = await this.#database.run((db) =>
      db
        .selectFrom('call_records')
        .select(db.fn.countAll<number>().as('total'))
        .where('fn_id', '=', fnId)
        .executeTakeFirstOrThrow(),
    );
    return total + (await this.#database.run((db) => countInBlocks(db, fnId)));
  }

  async input(id: string): Promise<Payloads['input']> {
    return (await this.payloads([id], Number.MAX_SAFE_INTEGER)).get(id)?.input;
  }

  /** The inputs and results of these calls, leaving out any over `maxBytes`. */
  payloads(ids: string[], maxBytes: number): Promise<Map<string, Payloads>> {
    return this.#database.run((db) => loadPayloads(db, ids, maxBytes));
  }
}

/** Writes new records and replaces old ones. A payload, once written, stays. */
export async function saveCalls(db: Db, calls: StoredCall[]): Promise<void> {
  const payloads: Tables['call_payloads'][] = [];
  const records = calls.map(({ record, input, redacted_input: copy, output }) => {
    if (input) {
      // A reader that leaves out the copy for its size must leave out the original too.
      const row = payloadRow(record.id, 'input', input);
      row.size = Math.max(input.body.length, copy?.body.length ?? 0);
      payloads.push(row);
    }
    if (copy) payloads.push(payloadRow(record.id, 'redacted_input', copy));
    if (output) payloads.push(payloadRow(record.id, 'output', output));
    const { id, fn_id, status } = record;
    const doc = JSON.stringify(record);
    return { id, fn_id, lane: laneOf(record), status, doc, end_key: endKeyOf(record) };
  });
  for (const rows of inChunks(records)) {
    await db
      .insertInto('call_records')
      .values(rows)
      .onConflict((conflict) =>
        conflict.column('id').doUpdateSet((row) => ({
          lane: row.ref('excluded.lane'),
          status: row.ref('excluded.status'),
          doc: row.ref('excluded.doc'),
          end_key: row.ref('excluded.end_key'),
        })),
      )
      .execute();
  }
  for (const rows of inChunks(payloads)) {
    await db
      .insertInto('call_payloads')
      .values(rows)
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

/** Calls that have succeeded never run again, so their headers and unredacted inputs are erased. */
export async function eraseCredentials(db: Db, ids: string[]): Promise<void> {
  if (ids.length === 0) return;
  const withCopy = db
    .selectFrom('call_payloads')
    .select('call_id')
    .where('call_id', 'in', ids)
    .where('part', '=', 'redacted_input');
  await db
    .deleteFrom('call_payloads')
    .where('call_id', 'in', withCopy)
    .where('part', '=', 'input')
    .execute();
  await db
    .updateTable('call_payloads')
    .set({ head: '{}' })
    .where('call_id', 'in', ids)
    .where('part', '=', 'input')
    .execute();
}

export async function eraseInputs(db: Db, ids: string[]): Promise<void> {
  for (const chunk of inChunks(ids)) {
    await db
      .deleteFrom('call_payloads')
      .where('call_id', 'in', chunk)
      .where('part', '<>', 'output')
      .execute();
  }
}

/** In the order of their ids. */
export async function loadRecords(db: Db, ids: string[]): Promise<CallRecord[]> {
  if (ids.length === 0) return [];
  const rows = await db
    .selectFrom('call_records')
    .select('doc')
    .where('id', 'in', ids)
    .orderBy('id')
    .execute();
  return rows.map(({ doc }) => JSON.parse(doc) as CallRecord);
}

export async function loadPayloads(
  db: Db,
  ids: string[],
  maxBytes: number,
): Promise<Map<string, Payloads>> {
  const found = new Map<string, Payloads>();
  if (ids.length === 0) return found;
  const rows = await db
    .selectFrom('call_payloads')
    .selectAll()
    .where('call_id', 'in', ids)
    .where('size', '<=', maxBytes)
    .execute();
  for (const { call_id, part, head, body } of rows) {
    const { head: fields, ...sealing } = decodeHead(head);
    const payload = { ...(fields as object), ...sealing, body: toBuffer(body) };
    found.set(call_id, { ...found.get(call_id), [part]: payload });
  }
  return found;
}

function payloadRow(
  call_id: string,
  part: keyof Payloads,
  { body, isSealed, ...head }: Sealable,
): Tables['call_payloads'] {
  return { call_id, part, size: body.length, head: encodeHead(head, isSealed), body };
}

function endKeyOf({ id, async, created_at, completed_at }: CallRecord): string | null {
  if (!completed_at || (!async && completed_at - created_at < LONG_CALL_MS)) return null;
  return firstIdAt(completed_at).slice(0, ID_TIME_LENGTH) + id.slice(ID_TIME_LENGTH);
}

function laneOf({ async, status }: CallRecord): number {
  if (!async) return LANE.synchronous;
  return status === 'pending' || status === 'running' ? LANE.queued : LANE.finished;
}
