import { sql } from 'kysely';
import type { CallRecord, Revision, WorkflowSpec } from '../../../common';
import { readEntity } from '../../catalog/store';
import type { Database } from '../../database/database';
import type { Sealable } from '../../database/heads';
import { LANE } from '../../database/tables';
import { functionsIn } from '../../leases/recounts';
import { cancelSteps, type Effects, loadOutput, noEffects, resumeRuns } from './call-control';
import type { RunRef } from './run-rows';
import type { UnfinishedRuns } from '../../queue/backlogs';

export type WorkflowRevision = Revision & { spec: WorkflowSpec };

/** One poll looks at this many due rows. The workflows behind them are found by a later one. */
const POLLED_ROWS = 1000;

/** Finds the runs that need attention, and cancels and resumes them. */
export class RunStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** The workflows that have a run whose time has come, or that has a message. */
  async due(): Promise<string[]> {
    const { rows } = await this.#database.run((db) => {
      const first = (table: string) => sql`select fn_id from (select fn_id from ${sql.table(table)}
        where due_at <= ${db.now()} order by due_at limit ${POLLED_ROWS}) as due`;
      return sql<RunRef>`${first('workflow_runs')} union ${first('workflow_messages')}`.execute(db);
    });
    return rows.map(({ fn_id }) => fn_id);
  }

  /** Takes such runs of a workflow. Other agents leave them alone for `leaseMs`. */
  claim(fnId: string, count: number, now: number, leaseMs: number): Promise<RunRef[]> {
    return this.#database.sharedTransaction(async (db) => {
      const runs = db
        .selectFrom('workflow_runs')
        .select('id')
        .where('due_at', '<=', now)
        .where('fn_id', '=', fnId)
        .orderBy('due_at')
        .limit(count)
        .$if(db.isShared, (query) => query.forNoKeyUpdate().skipLocked());
      const messages = db
        .selectFrom('workflow_messages')
        .select('seq')
        .where('due_at', '<=', now)
        .where('fn_id', '=', fnId)
        .orderBy('due_at')
        .limit(count)
        .$if(db.isShared, (query) => query.forUpdate().skipLocked());
      const lease = { due_at: now + leaseMs };
      const timed = db.updateTable('workflow_runs').set(lease).where('id', 'in', runs);
      const told = db.updateTable('workflow_messages').set(lease).where('seq', 'in', messages);
      return [
        ...(await timed.returning(['id', 'fn_id']).execute()),
        ...(await told.returning(['run_id as id', 'fn_id']).execute()),
      ];
    });
  }

  /** An agent that has the database to itself need not wait for what it claimed before a crash. */
  async releaseAll(): Promise<void> {
    if (this.#database.shared) return;
    await this.#database.transaction(async (db) => {
      await db
        .updateTable('workflow_runs')
        .set((row) => ({ due_at: row.ref('wake_at') }))
        .whereRef('due_at', '>', 'wake_at')
        .execute();
      await db
        .updateTable('workflow_messages')
        .set({ due_at: 0 })
        .where('due_at', '>', 0)
        .execute();
    });
  }

  /** The workflows that have unfinished runs. */
  async busyWorkflows(): Promise<string[]> {
    const query = functionsIn('workflow_runs', sql`kept_until is null`);
    return (await this.#database.run((db) => query.execute(db))).rows.map(({ id }) => id);
  }

  unfinished(fnIds: string[]): Promise<UnfinishedRuns[]> {
    return this.#database.forChunks(fnIds, (db, chunk) =>
      db
        .selectFrom('workflow_runs')
        .select(({ fn }) => [
          'fn_id',
          fn.countAll<number>().as('runs'),
          fn.sum<number>('size').as('bytes'),
        ])
        .where('fn_id', 'in', chunk)
        .where('kept_until', 'is', null)
        .groupBy('fn_id'),
    );
  }

  /** Some of a workflow's runs that are under way. */
  async running(fnId: string, count: number): Promise<string[]> {
    const rows = await this.#database.run((db) =>
      db
        .selectFrom('workflow_runs')
        .select('id')
        .where('fn_id', '=', fnId)
        .where('kept_until', 'is', null)
        .where('status', '=', 'running')
        .limit(count)
        .execute(),
    );
    return rows.map(({ id }) => id);
  }

  /** For each revision of these functions that has unfinished runs, one of them. */
  unfinishedRevisions(fnIds: string[]): Promise<{ runId: string; revisionId: string }[]> {
    return this.#database.forChunks(fnIds, (db, chunk) =>
      db
        .selectFrom('workflow_runs')
        .select(({ fn }) => [fn.min('id').as('runId'), 'revision_id as revisionId'])
        .where('fn_id', 'in', chunk)
        .where('kept_until', 'is', null)
        .groupBy('revision_id'),
    );
  }

  /** The revision that a run began with. */
  async revisionOf(runId: string): Promise<WorkflowRevision | undefined> {
    const row = await this.#database.run((db) =>
      db
        .selectFrom('workflow_runs as run')
        .innerJoin('workflow_revisions as revision', 'revision.id', 'run.revision_id')
        .select('doc')
        .where('run.id', '=', runId)
        .executeTakeFirst(),
    );
    return row && (readEntity(row.doc) as WorkflowRevision);
  }

  /** The copy of a revision that has runs. */
  async revision(id: string): Promise<WorkflowRevision | undefined> {
    const row = await this.#database.run((db) =>
      db.selectFrom('workflow_revisions').select('doc').where('id', '=', id).executeTakeFirst(),
    );
    return row && (readEntity(row.doc) as WorkflowRevision);
  }

  /** The records of those of these calls that have ended. */
  async finished(ids: string[]): Promise<CallRecord[]> {
    const rows = await this.#database.forChunks(ids, (db, chunk) =>
      db
        .selectFrom('call_records')
        .select('doc')
        .where('id', 'in', chunk)
        .where('lane', '=', LANE.finished),
    );
    return rows.map(({ doc }) => JSON.parse(doc) as CallRecord);
  }

  output(runId: string): Promise<Sealable | undefined> {
    return this.#database.run((db) => loadOutput(db, runId));
  }

  async cancel(ids: string[]): Promise<Effects> {
    const effects = noEffects();
    await this.#database.transaction((db) => cancelSteps(db, ids, effects));
    return effects;
  }

  async resume(runId: string): Promise<Effects> {
    const effects = noEffects();
    await this.#database.transaction((db) => resumeRuns(db, [runId], effects));
    return effects;
  }
}
