import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import {
  CompiledQuery,
  type Dialect,
  type Driver,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  SqliteAdapter,
  SqliteIntrospector,
} from 'kysely';
import { ThreadConnection } from './connection';
import type { Answer, Request } from './protocol';
import { FewTextsCompiler } from './sqlite-compiler';

/** An agent that is cut off in a transaction must not keep its locks from the others. */
export const POSTGRES_BEGIN = "begin; set local idle_in_transaction_session_timeout = '15s'";

export function sqliteDialect(path: string): Dialect {
  const options = {
    script: 'sqlite.js',
    address: path,
    connections: 1,
    begin: 'begin immediate',
    batchesWrites: true,
  };
  return {
    createDriver: () => new ThreadDriver(options),
    createQueryCompiler: () => new FewTextsCompiler(),
    createAdapter: () => new TransactionalAdapter(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}

export function postgresDialect(url: string): Dialect {
  // Its own pool bounds the connections, and how long one is waited for.
  const options = {
    script: 'postgres/client.js',
    address: url,
    connections: Infinity,
    begin: POSTGRES_BEGIN,
    // Its writes take locks that other agents wait for, and go at once.
    batchesWrites: false,
  };
  return {
    createDriver: () => new ThreadDriver(options),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    createAdapter: () => new PoolerSafeAdapter(),
    createIntrospector: (db) => new PostgresIntrospector(db),
  };
}

/** SQLite can roll back a change of schema, so a migration is never left half done. */
class TransactionalAdapter extends SqliteAdapter {
  override get supportsTransactionalDdl(): boolean {
    return true;
  }
}

/** Kysely's lock belongs to a session, which a pooler may hand on. `migrate` takes one that does not. */
class PoolerSafeAdapter extends PostgresAdapter {
  override async acquireMigrationLock(): Promise<void> {}
  override async releaseMigrationLock(): Promise<void> {}
}

interface ThreadOptions {
  script: string;
  address: string;
  /** How many may be in use at once. */
  connections: number;
  /** The statement that begins a transaction. */
  begin: string;
  /** Whether a transaction's writes wait for its next read, or its commit. */
  batchesWrites: boolean;
}

/** Lends out the connections of a database client that runs in a worker thread. */
class ThreadDriver implements Driver {
  readonly #options: ThreadOptions;
  readonly #worker: Worker;
  readonly #inUse = new Map<number, ThreadConnection>();
  readonly #waiting: ((connection: ThreadConnection) => void)[] = [];
  #lastId = 0;

  constructor(options: ThreadOptions) {
    this.#options = options;
    this.#worker = new Worker(join(__dirname, options.script), {
      workerData: options.address,
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    // It has no handler for `error`: without its database the agent must stop.
    this.#worker.on('message', (answer: Answer) => {
      this.#inUse.get(answer.connection)?.onAnswer(answer);
    });
  }

  async init(): Promise<void> {}

  acquireConnection(): Promise<ThreadConnection> {
    return new Promise((resolve) => {
      if (this.#inUse.size < this.#options.connections) resolve(this.#open());
      else this.#waiting.push(resolve);
    });
  }

  releaseConnection({ id }: ThreadConnection): Promise<void> {
    this.#inUse.delete(id);
    if (this.#options.connections > 1) this.#worker.postMessage({ release: id } satisfies Request);
    this.#waiting.shift()?.(this.#open());
    return Promise.resolve();
  }

  async beginTransaction(connection: ThreadConnection): Promise<void> {
    const { begin, batchesWrites } = this.#options;
    if (batchesWrites) connection.beginBatch(begin);
    else await connection.executeQuery(CompiledQuery.raw(begin));
  }

  commitTransaction(connection: ThreadConnection): Promise<void> {
    return connection.endTransaction('commit');
  }

  rollbackTransaction(connection: ThreadConnection): Promise<void> {
    return connection.endTransaction('rollback');
  }

  async destroy(): Promise<void> {
    await this.acquireConnection();
    this.#worker.postMessage('close' satisfies Request);
    await once(this.#worker, 'exit');
  }

  #open(): ThreadConnection {
    const connection = new ThreadConnection(++this.#lastId, this.#worker);
    this.#inUse.set(connection.id, connection);
    return connection;
  }
}
