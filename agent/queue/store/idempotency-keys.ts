import { sql } from 'kysely';
import { type CallRecord, type Envelope, firstIdAt, LIMITS } from '../../../common';
import type { Db } from '../../database/database';

/** Begins the key of a call that an event starts. No hash of a request's key has a space. */
export const EVENT_KEY = 'event ';
/** The most keys of events that are kept for one function. */
const EVENT_KEYS = 1_000_000;

export interface KeyedCall {
  record: CallRecord;
  input: Envelope & { body: Buffer };
  idempotencyKey?: string;
  /** Stands for whoever sent a request with a key. */
  senderHash?: string;
  /** Set by the store, which then drops the call: the earlier one that has its key. */
  duplicateOf?: string;
  /** Set with `duplicateOf`, if someone else sent that call. */
  isStranger?: boolean;
}

/** Gives each call its key, or marks it as a duplicate if a recent call has that key. */
export async function takeKeys(db: Db, calls: KeyedCall[]): Promise<void> {
  // In one order on every agent, or two transactions could wait for each other's keys.
  for (const call of calls.filter(({ idempotencyKey }) => idempotencyKey).sort(byKey)) {
    const { call_id, sender_hash } = await takeKey(db, call);
    call.duplicateOf = call_id === call.record.id ? undefined : call_id;
    if (!call.duplicateOf || !call.senderHash) continue;
    call.isStranger = sender_hash
      ? sender_hash !== call.senderHash
      : !(await mayRepeat(db, call_id, call.input));
  }
}

function byKey(
  { idempotencyKey: a = '' }: KeyedCall,
  { idempotencyKey: b = '' }: KeyedCall,
): number {
  return Number(a > b) - Number(a < b);
}

function takeKey(db: Db, { record, idempotencyKey = '', senderHash }: KeyedCall) {
  const expiredBefore = firstIdAt(record.created_at - LIMITS.idempotencyMs);
  const ifExpired = (column: string) => sql<string>`
    case when idempotency_keys.call_id < ${expiredBefore}
    then ${sql.ref(`excluded.${column}`)} else ${sql.ref(`idempotency_keys.${column}`)} end`;
  const { id: call_id, fn_id } = record;
  return db
    .insertInto('idempotency_keys')
    .values({ fn_id, key_hash: idempotencyKey, call_id, sender_hash: senderHash ?? null })
    .onConflict((conflict) =>
      conflict
        .columns(['fn_id', 'key_hash'])
        .doUpdateSet({ call_id: ifExpired('call_id'), sender_hash: ifExpired('sender_hash') }),
    )
    .returning(['call_id', 'sender_hash'])
    .executeTakeFirstOrThrow();
}

/**
 * 0.2.0 did not store who sent a key, so the bodies are compared. Under a contract the stored body may
 * not be the one that was sent, but there a repeat learns no more than the call's id.
 */
async function mayRepeat(db: Db, callId: string, input: KeyedCall['input']): Promise<boolean> {
  if (input.contract) return true;
  const same = await db
    .selectFrom('call_payloads')
    .select('call_id')
    .where('call_id', '=', callId)
    .where('part', '=', 'input')
    .where('body', '=', input.body)
    .executeTakeFirst();
  return same !== undefined;
}

/**
 * Removes the keys that are older than `time`. A request's key also goes with its call's record, which
 * holds the answer to a repeat. An event needs no answer, so its key stays, up to a bound.
 */
export async function trimKeys(db: Db, time: number, eventKeys = EVENT_KEYS): Promise<void> {
  const isOfEvent = sql<boolean>`key_hash like ${`${EVENT_KEY}%`}`;
  await sql`delete from idempotency_keys where call_id < ${firstIdAt(time)}
    or not (${isOfEvent} or exists (select 1 from call_records where id = call_id))`.execute(db);
  const crowded = await db
    .selectFrom('idempotency_keys')
    .select('fn_id')
    .where(isOfEvent)
    .groupBy('fn_id')
    .having(({ fn }) => fn.countAll(), '>', eventKeys)
    .execute();
  for (const { fn_id } of crowded) {
    await sql`delete from idempotency_keys where fn_id = ${fn_id} and ${isOfEvent} and call_id <= (
      select call_id from idempotency_keys where fn_id = ${fn_id} and ${isOfEvent}
      order by call_id desc limit 1 offset ${eventKeys})`.execute(db);
  }
}
