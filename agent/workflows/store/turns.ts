import { sql } from 'kysely';
import { type CallRecord, toBuffer, type Waiting } from '../../../common';
import { saveCalls } from '../../calls/store/records';
import { cancelSteps, type Effects, noEffects, repeatCalls } from './call-control';
import { type Database, type Db, inChunks } from '../../database/database';
import { isKept, publishEvents, type RoutedEvent } from './events';
import { type Inbox, loadInbox, setMessagesAside } from './inbox';
import { lockKeptEvents, noteTakenEvents, offerKeptEvents } from './kept-events';
import { enqueueCalls } from '../../queue/store/writes';
import type { NewCall, Progress } from '../../queue/store/types';
import type { Listener, RunOrigin, RunStatus, StepRow, ValueRow } from './run-rows';
import { saveProgressWithRuns } from './run-messages';

/** A run, as it is read for a turn. */
export interface LoadedRun extends Inbox {
  record: CallRecord;
  revisionId: string;
  status: RunStatus;
  version: number;
  size: number;
  wakeAt: number | undefined;
  origin: RunOrigin;
  state: string | undefined;
}

/** All that one turn changes. */
export interface TurnChanges {
  state: string;
  /** What it counts towards the queue's limits. */
  size: number;
  wakeAt: number | undefined;
  dueAt: number | undefined;
  /** The `seq` of each message that it has dealt with. */
  consumed: number[];
  steps: StepRow[];
  addedRows: ValueRow[];
  droppedRows: string[];
  listeners: Listener[] | undefined;
  /** With `keep_events`: the digests of the events that it took, and whether it began to listen. */
  takenEvents: string[];
  wantsKeptEvents: boolean;
  waiting: Waiting | undefined;
  calls: NewCall[];
  /** Calls whose id has been used before. */
  repeats: NewCall[];
  cancels: string[];
  events: RoutedEvent[];
  ending?: { progress: Progress; isResumable: boolean; keptUntil: number };
}

/**
 * Reads a run for a turn, and stores the turn. No lock is held in between: of two agents that take the
 * same turn, the second to store it finds the version changed, and nothing of its turn happens.
 */
export class TurnStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  load(id: string): Promise<LoadedRun | undefined> {
    return this.#database.run(async (db) => {
      const run = await db
        .selectFrom('workflow_runs as run')
        .innerJoin('call_records as record', 'record.id', 'run.id')
        .select([
          'doc',
          'revision_id',
          'run.status',
          'version',
          'size',
          'wake_at',
          'origin',
          'state',
        ])
        .where('run.id', '=', id)
        .executeTakeFirst();
      if (!run || run.status === 'ended' || run.status === 'halted') {
        await setMessagesAside(db, id, run?.status === 'halted');
        return undefined;
      }
      return {
        record: JSON.parse(run.doc) as CallRecord,
        revisionId: run.revision_id,
        status: run.status,
        version: run.version,
        size: run.size,
        wakeAt: run.wake_at ?? undefined,
        origin: JSON.parse(run.origin) as RunOrigin,
        state: run.state ?? undefined,
        ...(await loadInbox(db, id)),
      };
    });
  }

  async values(runId: string, ids: string[]): Promise<ValueRow[]> {
    const rows = await this.#database.forChunks(ids, (db, chunk) =>
      db
        .selectFrom('workflow_values')
        .select(['id', 'json'])
        .where('run_id', '=', runId)
        .where('id', 'in', chunk),
    );
    return rows.map(({ id, json }) => ({ id, json: toBuffer(json) }));
  }

  /** Gives nothing if the run has changed since it was read. */
  save(run: LoadedRun, changes: TurnChanges): Promise<Effects | undefined> {
    return this.#database.sharedTransaction(async (db) => {
      const { record } = run;
      const keepsEvent = changes.events.some(isKept);
      if (this.#database.shared && (keepsEvent || changes.wantsKeptEvents)) {
        await lockKeptEvents(db, record.app_id, keepsEvent ? 'keep' : 'read');
      }
      if (!(await updateRun(db, run, changes))) return undefined;
      const effects = noEffects();
      for (const seqs of inChunks(changes.consumed)) {
        await db.deleteFrom('workflow_messages').where('seq', 'in', seqs).execute();
      }
      await saveSteps(db, record.id, changes.steps);
      await saveValues(db, record.id, changes);
      if (changes.listeners) await replaceListeners(db, record, changes.listeners);
      await noteTakenEvents(db, record.id, changes.takenEvents);
      if (changes.wantsKeptEvents && (await offerKeptEvents(db, record)))
        effects.woken.push(record);
      await cancelSteps(db, changes.cancels, effects);
      const calls = [...changes.calls, ...(await repeatCalls(db, changes.repeats, effects))];
      await enqueueCalls(db, calls);
      effects.queued.push(...calls);
      await publishEvents(db, changes.events, effects);
      if (changes.ending) await saveEnding(db, changes.ending, effects);
      else await saveWaiting(db, record, changes.waiting);
      return effects;
    });
  }
}

async function updateRun(
  db: Db,
  { record, version }: LoadedRun,
  changes: TurnChanges,
): Promise<boolean> {
  const { state, size, wakeAt = null, dueAt = null, ending } = changes;
  const { reply, sealedReply = null, output } = ending?.progress ?? {};
  const updated = await db
    .updateTable('workflow_runs')
    .set({ version: version + 1, state, size, wake_at: wakeAt, due_at: dueAt })
    .$if(ending !== undefined, (query) =>
      query.set({
        status: ending?.isResumable ? 'halted' : 'ended',
        kept_until: ending?.keptUntil,
        output: reply && !sealedReply && reply !== output?.body ? reply : null,
        sealed_output: sealedReply,
      }),
    )
    .where('id', '=', record.id)
    .where('version', '=', version)
    .returning('id')
    .executeTakeFirst();
  return updated !== undefined;
}

/** Lists read this from the run's record. A run that only makes calls never has it written. */
async function saveWaiting(db: Db, record: CallRecord, waiting?: Waiting): Promise<void> {
  if (JSON.stringify(waiting) === JSON.stringify(record.waiting)) return;
  await saveCalls(db, [{ record: { ...record, waiting } }]);
}

async function saveSteps(db: Db, run_id: string, steps: StepRow[]): Promise<void> {
  for (const chunk of inChunks(steps)) {
    await db
      .insertInto('workflow_steps')
      .values(chunk.map((step) => ({ run_id, ...step })))
      .onConflict((conflict) =>
        conflict.columns(['run_id', 'seq']).doUpdateSet((row) => ({
          status: row.ref('excluded.status'),
          doc: row.ref('excluded.doc'),
        })),
      )
      .execute();
  }
}

async function saveValues(
  db: Db,
  run_id: string,
  { addedRows, droppedRows }: TurnChanges,
): Promise<void> {
  for (const ids of inChunks(droppedRows)) {
    await db
      .deleteFrom('workflow_values')
      .where('run_id', '=', run_id)
      .where('id', 'in', ids)
      .execute();
  }
  for (const chunk of inChunks(addedRows)) {
    await db
      .insertInto('workflow_values')
      .values(chunk.map((row) => ({ run_id, ...row })))
      .execute();
  }
}

async function replaceListeners(
  db: Db,
  { id, app_id, fn_id }: CallRecord,
  listeners: Listener[],
): Promise<void> {
  await db.deleteFrom('workflow_listeners').where('run_id', '=', id).execute();
  for (const chunk of inChunks(listeners)) {
    await db
      .insertInto('workflow_listeners')
      .values(
        chunk.map(({ selector, key }) => ({ run_id: id, app_id, fn_id, selector, key_hash: key })),
      )
      .onConflict((conflict) => conflict.doNothing())
      .execute();
  }
}

async function saveEnding(
  db: Db,
  { progress }: NonNullable<TurnChanges['ending']>,
  effects: Effects,
): Promise<void> {
  const { record, next } = progress;
  await saveProgressWithRuns(db, [progress]);
  if (progress.isOrphan)
    await db.deleteFrom('workflow_values').where('run_id', '=', record.id).execute();
  const size = sql<number>`length(state)
    + (select coalesce(sum(length(doc)), 0) from workflow_steps where run_id = ${record.id})
    + (select coalesce(sum(length(json)), 0) from workflow_values where run_id = ${record.id})`;
  await db.updateTable('workflow_runs').set({ size }).where('id', '=', record.id).execute();
  if (next) effects.queued.push(next);
  if (record.run) effects.woken.push(record.run);
}
