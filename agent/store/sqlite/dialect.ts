import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { Answer, Query } from './worker';

export function sqliteDialect(path: string): Dialect {
  return {
    createDriver: () => new WorkerDriver(path),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createAdapter: () => new TransactionalAdapter(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}

/** SQLite can roll back a change of schema, so a migration is never left half done. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

/** One connection, in a worker thread, lent to one user at a time. */
class WorkerDriver implements Driver, DatabaseConnection {
  readonly #worker: Worker;
  readonly #borrowers: (() => void)[] = [];
  #onAnswer: (answer: Answer) => void = () => {};

  constructor(path: string) {
    this.#worker = new Worker(join(__dirname, 'worker.js'), {
      workerData: path,
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    // It has no handler for `error`: without its database the agent must stop.
    this.#worker.on('message', (answer: Answer) => this.#onAnswer(answer));
  }

  async init(): Promise<void> {}

  acquireConnection(): Promise<DatabaseConnection> {
    return new Promise((resolve) => {
      if (this.#borrowers.push(() => resolve(this)) === 1) resolve(this);
    });
  }

  releaseConnection(): Promise<void> {
    this.#borrowers.shift();
    this.#borrowers[0]?.();
    return Promise.resolve();
  }

  async beginTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('begin immediate'));
  }

  async commitTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('commit'));
  }

  async rollbackTransaction(): Promise<void> {
    await this.executeQuery(CompiledQuery.raw('rollback'));
  }

  executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    return new Promise((resolve, reject) => {
      this.#onAnswer = (answer) => {
        if ('error' in answer) reject(new Error(answer.error));
        else resolve({ rows: answer.rows as Row[], numAffectedRows: BigInt(answer.changes ?? 0) });
      };
      this.#worker.postMessage({ sql, parameters } satisfies Query);
    });
  }

  streamQuery(): never {
    throw new Error('the SQLite worker does not stream');
  }

  async destroy(): Promise<void> {
    await this.acquireConnection();
    this.#worker.postMessage('close');
    await once(this.#worker, 'exit');
  }
}
