import type { Database, Db } from '../../database/database';
import type { StepRow, StepStatus } from './run-rows';

/** What stands for a run with too many steps to show: the first of each task, and those that matter. */
const SAMPLE = { ofEachTask: 10, first: 500, failed: 50, running: 50 };

export interface StepFilter {
  task?: string;
  status?: StepStatus;
  /** The items of the outermost loops that the steps are in. */
  items?: number[];
  after?: number;
  limit: number;
}

export interface StepCount {
  task: string;
  status: StepStatus;
  count: number;
}

function stepsOf(db: Db, runId: string) {
  return db
    .selectFrom('workflow_steps')
    .select(['seq', 'parent', 'task', 'nth', 'status', 'doc'])
    .where('run_id', '=', runId);
}

export class StepStore {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  counts(runId: string): Promise<StepCount[]> {
    return this.#database.run((db) =>
      db
        .selectFrom('workflow_steps')
        .select(({ fn }) => ['task', 'status', fn.countAll<number>().as('count')])
        .where('run_id', '=', runId)
        .groupBy(['task', 'status'])
        .execute(),
    );
  }

  list(runId: string, filter: StepFilter): Promise<StepRow[]> {
    const { task, status, items, after = 0, limit } = filter;
    return this.#database.run((db) => {
      let query = stepsOf(db, runId).where('seq', '>', after);
      if (task) query = query.where('task', '=', task);
      if (status) query = query.where('status', '=', status);
      if (items) {
        const start = `{"items":[${items.join(',')}`;
        query = query.where(({ eb, or }) =>
          or([eb('doc', 'like', `${start}]%`), eb('doc', 'like', `${start},%`)]),
        );
      }
      return query.orderBy('seq').limit(limit).execute();
    });
  }

  /** In order, and with every step that lies around one of them. */
  sample(runId: string): Promise<StepRow[]> {
    return this.#database.run(async (db) => {
      const steps = stepsOf(db, runId);
      const found = new Map<number, StepRow>();
      let rows = [
        ...(await steps
          .where('nth', '<=', SAMPLE.ofEachTask)
          .orderBy('seq')
          .limit(SAMPLE.first)
          .execute()),
        ...(await steps
          .where('status', '=', 'failed')
          .orderBy('seq', 'desc')
          .limit(SAMPLE.failed)
          .execute()),
        ...(await steps
          .where('status', '=', 'running')
          .orderBy('seq')
          .limit(SAMPLE.running)
          .execute()),
      ];
      while (rows.length > 0) {
        for (const row of rows) found.set(row.seq, row);
        const missing = rows
          .map(({ parent }) => parent)
          .filter((seq) => seq > 0 && !found.has(seq));
        rows = missing.length > 0 ? await steps.where('seq', 'in', missing).execute() : [];
      }
      return [...found.values()].sort((a, b) => a.seq - b.seq);
    });
  }
}
