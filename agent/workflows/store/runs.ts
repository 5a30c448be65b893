import type { CallRecord, Revision } from '../../../common';
import {
  cancelCalls,
  type Effects,
  loadOutput,
  loadRecords,
  noEffects,
  resumeRuns,
} from './call-control';
import { type Database, inChunks } from '../../database/database';
import type { Sealable } from '../../database/heads';
import type { RunRef } from './run-rows';
import { LANE } from '../../database/tables';

export interface UnfinishedRuns {
  fn_id: string;
  runs: number;
  bytes: number;
}

/** Finds the runs that need attention, and cancels and resumes them. */
export class RunStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Runs whose time has come or that have a message. Other agents leave them alone until `until`. */
  claimDue(count: number, now: number, until: number): Promise<RunRef[]> {
    const { shared } = this.#database;
    return this.#database.run(async (db) => {
      const runs = db
        .selectFrom('workflow_runs')
        .select('id')
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .limit(count);
      const messages = db
        .selectFrom('workflow_messages')
        .select('seq')
        .where('due_at', '<=', now)
        .orderBy('due_at')
        .limit(count);
      const due: RunRef[] = [];
      // It reads first, so that an idle agent never asks for SQLite's write lock.
      if (await runs.limit(1).executeTakeFirst()) {
        const free = runs.$if(shared, (query) => query.forNoKeyUpdate().skipLocked());
        const claim = db
          .updateTable('workflow_runs')
          .set({ due_at: until })
          .where('id', 'in', free);
        due.push(...(await claim.returning(['id', 'fn_id']).execute()));
      }
      if (await messages.limit(1).executeTakeFirst()) {
        const free = messages.$if(shared, (query) => query.forUpdate().skipLocked());
        const claim = db
          .updateTable('workflow_messages')
          .set({ due_at: until })
          .where('seq', 'in', free);
        due.push(...(await claim.returning(['run_id as id', 'fn_id']).execute()));
      }
      return due;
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

  /** The unfinished runs of each workflow that has any. */
  unfinished(): Promise<UnfinishedRuns[]> {
    return this.#database.run((db) =>
      db
        .selectFrom('workflow_runs')
        .select(({ fn }) => [
          'fn_id',
          fn.countAll<number>().as('runs'),
          fn.sum<number>('size').as('bytes'),
        ])
        .where('kept_until', 'is', null)
        .groupBy('fn_id')
        .execute(),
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
  async unfinishedRevisions(fnIds: string[]): Promise<{ runId: string; revisionId: string }[]> {
    const found = [];
    for (const chunk of inChunks(fnIds)) {
      const rows = await this.#database.run((db) =>
        db
          .selectFrom('workflow_runs')
          .select(({ fn }) => [fn.min('id').as('runId'), 'revision_id as revisionId'])
          .where('fn_id', 'in', chunk)
          .where('kept_until', 'is', null)
          .groupBy('revision_id')
          .execute(),
      );
      found.push(...rows);
    }
    return found;
  }

  /** The revision that a run began with. */
  async revisionOf(runId: string): Promise<Revision | undefined> {
    const row = await this.#database.run((db) =>
      db
        .selectFrom('workflow_runs as run')
        .innerJoin('workflow_revisions as revision', 'revision.id', 'run.revision_id')
        .select('doc')
        .where('run.id', '=', runId)
        .executeTakeFirst(),
    );
    return row && (JSON.parse(row.doc) as Revision);
  }

  /** The copy of a revision that has runs. */
  async revision(id: string): Promise<Revision | undefined> {
    const row = await this.#database.run((db) =>
      db.selectFrom('workflow_revisions').select('doc').where('id', '=', id).executeTakeFirst(),
    );
    return row && (JSON.parse(row.doc) as Revision);
  }

  /** The records of those of these calls that have ended. */
  async finished(ids: string[]): Promise<CallRecord[]> {
    const records: CallRecord[] = [];
    for (const chunk of inChunks(ids)) {
      await this.#database.run(async (db) => {
        const rows = await db
          .selectFrom('call_records')
          .select('id')
          .where('id', 'in', chunk)
          .where('lane', '=', LANE.finished)
          .execute();
        records.push(
          ...(await loadRecords(
            db,
            rows.map(({ id }) => id),
          )),
        );
      });
    }
    return records;
  }

  output(runId: string): Promise<Sealable | undefined> {
    return this.#database.run((db) => loadOutput(db, runId));
  }

  /** Takes the ids of runs, and of other queued calls. */
  async cancel(ids: string[]): Promise<Effects> {
    const effects = noEffects();
    await this.#database.transaction((db) => cancelCalls(db, ids, this.#database.shared, effects));
    return effects;
  }

  async resume(runId: string): Promise<Effects> {
    const effects = noEffects();
    await this.#database.transaction((db) => resumeRuns(db, [runId], effects));
    return effects;
  }
}
