import { workerData } from 'node:worker_threads';
import { DatabaseError, type PoolClient, type QueryResult, TypeOverrides, types } from 'pg';
import { PostgresServers } from './servers';
import { parsePostgresUrl } from './url';
import { serveQueries } from '../protocol';

// Nothing here may outlive a transaction, since a pooler may give the next one another session.

/** SQLSTATE: a write reached a standby, as it does after a failover. */
const READ_ONLY = '25006';

// Our counts, sizes and times all fit in a double.
const numbers = new TypeOverrides();
numbers.setTypeParser(types.builtins.INT8, Number);
numbers.setTypeParser(types.builtins.NUMERIC, Number);

const QUERY_TIMEOUT_MS = 30_000;

/** A connection that is lent out. It is `lost` once nobody can know what its server has done. */
const clients = new Map<number, PoolClient | 'lost'>();
let servers: PostgresServers | undefined;

function open(): PostgresServers {
  const keywords = parsePostgresUrl(workerData as string);
  // `pg` knows only the variable, and this thread has its own copy of the environment.
  if (keywords.passfile) process.env.PGPASSFILE = keywords.passfile;
  const query_timeout = Number(keywords.query_timeout) || QUERY_TIMEOUT_MS;
  const config = { types: numbers, max: 8, keepAlive: true, query_timeout };
  return new PostgresServers(keywords, config);
}

serveQueries({
  async run({ sql, parameters }, connection) {
    servers ??= open();
    const client = clients.get(connection) ?? (await servers.connect());
    if (client === 'lost') {
      if (sql === 'rollback') return { rows: [] };
      throw new Error('the connection was lost');
    }
    clients.set(connection, client);
    try {
      // Several statements give a result each.
      const results: QueryResult[] = [await client.query(sql, [...parameters])].flat();
      const last = results.at(-1);
      return { rows: last?.rows ?? [], changes: last?.rowCount ?? 0 };
    } catch (error) {
      if (!(error instanceof DatabaseError)) {
        // After a timeout the statement may still run, and its transaction is open. Closing the
        // connection rolls that back, where the pool's next user would have committed it.
        client.release(true);
        clients.set(connection, 'lost');
      } else if (error.code === READ_ONLY) {
        servers.chooseAgain();
      }
      throw error;
    }
  },
  release(connection) {
    const client = clients.get(connection);
    if (client !== 'lost') client?.release();
    clients.delete(connection);
  },
  close: () => servers?.close(),
});
