import { parentPort } from 'node:worker_threads';
import { messageOf } from '../../../common';
import { prepareTransfer } from '../../offload/buffers';

// SQLite blocks its thread while it writes and syncs, and PostgreSQL's client while it decodes a
// large value. So each runs in a thread of its own, which is sent these messages.

export interface Statement {
  sql: string;
  parameters: readonly unknown[];
  /** On SQLite, it runs this many times, each with the next equal share of the parameters. */
  runs?: number;
}

export interface Query {
  /** Queries with one number go to one connection, one at a time, until it is released. */
  connection: number;
  /** They run in order, until one fails. The answer is that of the last. */
  statements: Statement[];
}

export type Request = Query | { release: number } | 'close';

export interface Result {
  rows: unknown[];
  changes?: number;
}

export type Answer = { connection: number } & (Result | { error: string });

export interface Backend {
  run(statement: Statement, connection: number): Result | Promise<Result>;
  release?(connection: number): void;
  close(): void | Promise<void>;
}

/** The length of those parameters that are text or bytes. */
export function sizeOf(parameters: readonly unknown[]): number {
  let size = 0;
  for (const value of parameters) {
    if (typeof value === 'string' || value instanceof Uint8Array) size += value.length;
  }
  return size;
}

/** Answers the agent's thread until it says to close. */
export function serveQueries(backend: Backend): void {
  const answer = async ({ connection, statements }: Query): Promise<void> => {
    try {
      let last: Result = { rows: [] };
      for (const statement of statements) last = await backend.run(statement, connection);
      const [result, transferList] = await prepareTransfer(last);
      parentPort?.postMessage({ connection, ...result } satisfies Answer, transferList);
    } catch (error) {
      parentPort?.postMessage({ connection, error: messageOf(error) } satisfies Answer);
    }
  };
  const close = async (): Promise<void> => {
    await backend.close();
    parentPort?.close();
  };
  parentPort?.on('message', (request: Request) => {
    if (request === 'close') void close();
    else if ('release' in request) backend.release?.(request.release);
    else void answer(request);
  });
}
