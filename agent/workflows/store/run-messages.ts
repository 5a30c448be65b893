import { fieldsOfSpec, isFinished } from '../../../common';
import { WORKFLOW_LIMITS } from '../../../common/workflows';
import { type Db, inChunks } from '../../database/database';
import { encodeHead } from '../../database/heads';
import { type CallOutcome, HEAD_START_MS } from './run-rows';
import { writeEntity } from '../../catalog/store';
import type { Progress } from '../../queue/store/types';
import { saveProgress } from '../../queue/store/writes';

// What the queue does for workflows, inside its own transactions.

/** Stores how these calls stand, starts the runs among them, and tells the runs that wait for them. */
export async function saveProgressWithRuns(db: Db, reports: Progress[]): Promise<void> {
  const isDropped = ({ record }: Progress): boolean =>
    record.http_step === true && isFinished(record);
  await saveProgress(
    db,
    reports.filter((one) => !isDropped(one)),
  );
  for (const ids of inChunks(reports.filter(isDropped).map(({ record }) => record.id))) {
    await db.deleteFrom('call_records').where('id', 'in', ids).execute();
  }
  await startRuns(db, reports);
  await sendOutcomes(
    db,
    reports.filter(({ record }) => isFinished(record)),
  );
}

async function startRuns(db: Db, reports: Progress[]): Promise<void> {
  const starts = reports.flatMap(({ record, start }) => (start ? { record, ...start } : []));
  const byRevision = new Map(starts.map((start) => [start.revision.id, start]));
  // In one order on every agent, or two transactions could wait for each other's rows.
  for (const [id, { revision, record }] of [...byRevision].sort(([a], [b]) => (a < b ? -1 : 1))) {
    const keeps_events_of = fieldsOfSpec(revision.spec).keep_events ? record.app_id : null;
    await db
      .insertInto('workflow_revisions')
      .values({ id, doc: writeEntity(revision), keeps_events_of })
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
  const rows = starts.map(({ record, revision, origin }) => ({
    id: record.id,
    fn_id: revision.fn_id,
    revision_id: revision.id,
    status: 'running' as const,
    version: 0,
    wake_at: 0,
    due_at: db.now() + HEAD_START_MS,
    size: origin.size ?? 0,
    origin: JSON.stringify(origin),
  }));
  for (const chunk of inChunks(rows)) await db.insertInto('workflow_runs').values(chunk).execute();
}

/** Tells the runs that wait for these calls how they ended. It locks no run, so it never waits for a turn. */
export async function sendOutcomes(db: Db, outcomes: Progress[]): Promise<void> {
  const due_at = db.now() + HEAD_START_MS;
  const rows = outcomes.flatMap(({ record, reply, sealedReply, detail }) => {
    const { id, run, status, status_code, retry_count, error, error_code, workflow } = record;
    if (!run) return [];
    const isTooLarge = (reply?.length ?? 0) > WORKFLOW_LIMITS.valueBytes || undefined;
    const outcome: CallOutcome = {
      kind: 'outcome',
      call_id: id,
      status,
      status_code,
      retry_count,
      error,
      error_code,
      workflow,
      detail,
      isTooLarge,
    };
    const body = isTooLarge ? null : (sealedReply ?? (reply?.length ? reply : null));
    const head = encodeHead(outcome, body === sealedReply);
    const sent_at = record.completed_at ?? db.now();
    return {
      run_id: run.id,
      fn_id: run.fn_id,
      due_at,
      sent_at,
      size: body?.length ?? 0,
      head,
      body,
    };
  });
  for (const chunk of inChunks(rows)) {
    await db.insertInto('workflow_messages').values(chunk).execute();
  }
}
