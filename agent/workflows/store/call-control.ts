import { type CallRecord, isFinished, omit, toBuffer } from '../../../common';
import { type Db, inChunks } from '../../database/database';
import type { Sealable } from '../../database/heads';
import { cancelCalls } from '../../queue/store/writes';
import type { NewCall } from '../../queue/store/types';
import { loadPayloads, loadRecords, saveCalls } from '../../calls/store/records';
import { saveProgressWithRuns, sendOutcomes } from './run-messages';
import type { RunRef } from './run-rows';

// Cancelling calls and runs, and having them go on, for an operator or for the run that made them.

/** What a transaction has changed that this agent should act on without waiting for a poll. */
export interface Effects {
  queued: NewCall[];
  cancelled: CallRecord[];
  woken: RunRef[];
}

export function noEffects(): Effects {
  return { queued: [], cancelled: [], woken: [] };
}

const WAKE = { wake_at: 0, due_at: 0 };

/** A queued call ends here, and a run at its next turn. Those that have ended are left alone. */
export async function cancelSteps(db: Db, ids: string[], effects: Effects): Promise<void> {
  for (const chunk of inChunks(ids.toSorted())) {
    const records = await cancelCalls(db, chunk, saveProgressWithRuns);
    effects.cancelled.push(...records);
    effects.woken.push(...records.flatMap(({ run }) => run ?? []));

    // After the queue, so that a call which is just becoming a run is found in one or the other.
    const runs = await db
      .updateTable('workflow_runs')
      .set((row) => ({ status: 'cancelling', ...WAKE, version: row('version', '+', 1) }))
      .where('id', 'in', chunk)
      .where('status', 'in', ['running', 'cancelling'])
      .returning(['id', 'fn_id'])
      .execute();
    effects.woken.push(...runs);
  }
}

/** Has the halted ones of these runs go on from where they stopped. */
export async function resumeRuns(db: Db, ids: string[], effects: Effects): Promise<void> {
  const runs = await db
    .updateTable('workflow_runs')
    .set((row) => ({
      status: 'running',
      ...WAKE,
      kept_until: null,
      version: row('version', '+', 1),
    }))
    .where('id', 'in', ids)
    .where('status', '=', 'halted')
    .returning(['id', 'fn_id'])
    .execute();
  if (runs.length === 0) return;
  const resumed = runs.map(({ id }) => id);
  await db
    .deleteFrom('call_payloads')
    .where('call_id', 'in', resumed)
    .where('part', '=', 'output')
    .execute();
  const calls = (await loadRecords(db, resumed)).map((record) => ({
    record: {
      ...omit(record, ['completed_at', 'status_code', 'error', 'error_code']),
      status: 'running' as const,
      duration_ms: 0,
      retry_count: record.retry_count + 1,
    },
  }));
  await saveCalls(db, calls);
  effects.woken.push(...runs);
}

/**
 * Readies the ids of calls that a resumed run makes again, and gives those to be queued. A workflow
 * among them goes on from where it stopped, so that its finished steps do not run again either.
 */
export async function repeatCalls(db: Db, calls: NewCall[], effects: Effects): Promise<NewCall[]> {
  const fresh: NewCall[] = [];
  for (const chunk of inChunks(calls)) {
    const ids = chunk.map(({ record }) => record.id);
    await resumeRuns(db, ids, effects);
    const kept = new Set<string>();
    for (const record of await loadRecords(db, ids)) {
      if (!isFinished(record)) kept.add(record.id);
      if (record.status !== 'success' || !record.workflow || !record.run) continue;
      // An operator has resumed it meanwhile.
      kept.add(record.id);
      const output = await loadOutput(db, record.id);
      await sendOutcomes(db, [
        { record, [output?.isSealed ? 'sealedReply' : 'reply']: output?.body },
      ]);
      effects.woken.push(record.run);
    }
    const replaced = ids.filter((id) => !kept.has(id));
    if (replaced.length > 0)
      await db.deleteFrom('call_records').where('id', 'in', replaced).execute();
    fresh.push(...chunk.filter(({ record }) => !kept.has(record.id)));
  }
  return fresh;
}

/** A run's output or problem, as its caller gets it. */
export async function loadOutput(db: Db, id: string): Promise<Sealable | undefined> {
  const run = await db
    .selectFrom('workflow_runs')
    .select(['output', 'sealed_output'])
    .where('id', '=', id)
    .executeTakeFirst();
  if (run?.sealed_output) return { body: toBuffer(run.sealed_output), isSealed: true };
  if (run?.output) return { body: toBuffer(run.output) };
  return (await loadPayloads(db, [id], Number.MAX_SAFE_INTEGER)).get(id)?.output;
}
