import type { Worker } from 'node:worker_threads';
import {
  CompiledQuery,
  type DatabaseConnection,
  type QueryResult,
  type RootOperationNode,
} from 'kysely';
import { KB } from '../../../common';
import { isWorthTransferring, prepareTransfer } from '../../offload/buffers';
import { type Answer, type Query, sizeOf, type Statement } from './protocol';

/** A batch is copied to the other thread in one piece, while calls wait. */
const BATCH_BYTES = 256 * KB;

/** One loan of a connection whose client runs in a worker thread. */
export class ThreadConnection implements DatabaseConnection {
  readonly id: number;
  onAnswer: (answer: Answer) => void = () => {};
  readonly #worker: Worker;
  #isBatching = false;
  readonly #batch: Statement[] = [];
  #batchBytes = 0;

  constructor(id: number, worker: Worker) {
    this.id = id;
    this.#worker = worker;
  }

  /**
   * Begins a transaction whose writes travel with its next read or its commit, since the trip to the
   * thread takes longer than most of them. Such a write gives no count of rows, and its error is
   * thrown by the statement that it travels with.
   */
  beginBatch(begin: string): void {
    this.#isBatching = true;
    this.#batch.push({ sql: begin, parameters: [] });
  }

  async endTransaction(sql: 'commit' | 'rollback'): Promise<void> {
    this.#isBatching = false;
    if (sql === 'rollback') this.#takeBatch();
    await this.executeQuery(CompiledQuery.raw(sql));
  }

  async executeQuery<Row>(compiled: CompiledQuery & Statement): Promise<QueryResult<Row>> {
    const { sql, parameters, runs } = compiled;
    this.#batch.push({ sql, parameters, runs });
    if (this.#isBatching && isPlainWrite(compiled.query)) {
      this.#batchBytes += sql.length + sizeOf(parameters);
      if (this.#batchBytes < BATCH_BYTES) return { rows: [] };
    }
    const answer = await this.#sendBatch();
    if ('error' in answer) throw new Error(answer.error);
    return { rows: answer.rows as Row[], numAffectedRows: BigInt(answer.changes ?? 0) };
  }

  streamQuery(): never {
    throw new Error('the database thread does not stream');
  }

  #takeBatch(): Statement[] {
    this.#batchBytes = 0;
    return this.#batch.splice(0);
  }

  async #sendBatch(): Promise<Answer> {
    const query: Query = { connection: this.id, statements: this.#takeBatch() };
    const isLarge = query.statements.some(({ parameters }) => parameters.some(isWorthTransferring));
    const [message, transferList] = isLarge ? await prepareTransfer(query) : [query];
    return new Promise((resolve) => {
      this.onAnswer = resolve;
      this.#worker.postMessage(message, transferList);
    });
  }
}

function isPlainWrite(query: RootOperationNode): boolean {
  const { kind } = query;
  const isWrite =
    kind === 'InsertQueryNode' || kind === 'UpdateQueryNode' || kind === 'DeleteQueryNode';
  return isWrite && !query.returning;
}
