import type { CallRecord } from '../../../common';
import { eraseCredentials, eraseInputs, loadRecords, saveCalls } from '../../calls/store/records';
import { type Db, inChunks } from '../../database/database';
import { takeKeys } from './idempotency-keys';
import { FIRST_FENCE, type NewCall, type Progress, queuedSize } from './types';

// The queue's writes, which the transactions of workflows make too.

/** Adds calls to the queue, except those that repeat a key or a tick. */
export async function enqueueCalls(db: Db, calls: NewCall[]): Promise<void> {
  const fresh: NewCall[] = [];
  await takeKeys(db, calls);
  for (const call of calls) {
    if (!call.duplicateOf && (!call.tick || (await winsTick(db, call.tick, call.record.id))))
      fresh.push(call);
  }
  await insert(db, fresh);
}

/** Stores how these calls stand, and all that follows from that. */
export async function saveProgress(db: Db, reports: Progress[]): Promise<void> {
  const idsOf = (some: Progress[]): string[] => some.map(({ record }) => record.id);
  await saveCalls(db, reports);
  await eraseCredentials(db, idsOf(reports.filter(({ record }) => record.status === 'success')));
  await eraseInputs(db, idsOf(reports.filter(({ isOrphan }) => isOrphan)));
  await insert(
    db,
    reports.flatMap(({ next }) => next ?? []),
  );
}

/** Ends those of these calls that are in the queue, and gives their records. */
export async function cancelCalls(
  db: Db,
  ids: string[],
  save: typeof saveProgress,
): Promise<CallRecord[]> {
  const queued = db
    .selectFrom('call_queue')
    .select('call_id')
    .where('call_id', 'in', ids)
    .$if(db.isShared, (query) => query.orderBy('call_id').forUpdate());
  const removed = await db
    .deleteFrom('call_queue')
    .where('call_id', 'in', queued)
    .returning('call_id')
    .execute();
  const records = await loadRecords(
    db,
    removed.map(({ call_id }) => call_id),
  );
  for (const record of records) {
    record.completed_at = db.now();
    if (record.status === 'running' && record.started_at)
      record.duration_ms = Math.max(0, record.completed_at - record.started_at);
    record.status = record.error_code = 'cancelled';
    record.error = 'the call was cancelled';
  }
  await save(
    db,
    records.map((record) => ({ record })),
  );
  return records;
}

async function insert(db: Db, calls: NewCall[]): Promise<void> {
  const retried = new Map<string, { record: CallRecord }>();
  for (const { record, retries } of calls) {
    if (retries) retried.set(retries.id, { record: { ...retries, retried_as: record.id } });
  }
  await saveCalls(db, [...calls, ...retried.values()]);
  for (const chunk of inChunks(calls)) {
    const rows = chunk.map(({ record, input, dueAt, lease }) => ({
      call_id: record.id,
      fn_id: record.fn_id,
      size: queuedSize(input),
      due_at: lease?.until ?? dueAt ?? record.created_at,
      holder: lease?.holder ?? null,
      fence: lease ? FIRST_FENCE : 0,
    }));
    await db.insertInto('call_queue').values(rows).execute();
  }
}

async function winsTick(
  db: Db,
  tick: NonNullable<NewCall['tick']>,
  callId: string,
): Promise<boolean> {
  const { trigger_id, time, waitsForLast } = tick;
  const won = await db
    .insertInto('schedule_ticks')
    .values({ trigger_id, last_tick: time })
    .onConflict((conflict) =>
      conflict
        .column('trigger_id')
        .doUpdateSet({ last_tick: time })
        .where('schedule_ticks.last_tick', '<', time),
    )
    .returning('last_call_id')
    .executeTakeFirst();
  if (!won || !waitsForLast) return won !== undefined;
  const last = db
    .selectFrom('call_queue')
    .select('call_id')
    .where('call_id', '=', won.last_call_id ?? '');
  tick.wasSkipped = (await last.executeTakeFirst()) !== undefined;
  if (tick.wasSkipped) return false;
  await db
    .updateTable('schedule_ticks')
    .set({ last_call_id: callId })
    .where('trigger_id', '=', trigger_id)
    .execute();
  return true;
}
