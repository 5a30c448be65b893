import { parentPort } from 'node:worker_threads';
import { messageOf } from '../../../common';
import { prepareTransfer } from '../../offload/buffers';

// SQLite blocks its thread while it writes and syncs, and PostgreSQL's client while it decodes a
// large value. So each runs in a thread of its own, which is sent these messages.

export interface Query {
  /** Queries with one number go to one connection, one at a time, until it is released. */
  connection: number;
  sql: string;
  parameters: readonly unknown[];
}

export type Request = Query | { release: number } | 'close';

export interface Result {
  rows: unknown[];
  changes?: number;
}

export type Answer = { connection: number } & (Result | { error: string });

export interface Backend {
  run(query: Query): Result | Promise<Result>;
  release?(connection: number): void;
  close(): void | Promise<void>;
}

/** Answers the agent's thread until it says to close. */
export function serveQueries(backend: Backend): void {
  const answer = async (query: Query): Promise<void> => {
    const { connection } = query;
    try {
      const [result, transferList] = await prepareTransfer(await backend.run(query));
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
