import { workerData } from 'node:worker_threads';
import { Pool, type PoolClient, TypeOverrides, types } from 'pg';
import { serveQueries } from './protocol';

// Our counts, sizes and times all fit in a double.
const numbers = new TypeOverrides();
numbers.setTypeParser(types.builtins.INT8, Number);
numbers.setTypeParser(types.builtins.NUMERIC, Number);

const pool = new Pool({
  connectionString: workerData as string,
  types: numbers,
  max: 8,
  keepAlive: true,
  connectionTimeoutMillis: 5000,
  query_timeout: 30_000,
  // An agent that is cut off in a transaction must not keep its locks from the others.
  idle_in_transaction_session_timeout: 15_000,
});
// A dropped connection fails the query that uses it, and the pool opens another.
pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));

const clients = new Map<number, PoolClient>();

serveQueries({
  async run({ connection, sql, parameters }) {
    const client = clients.get(connection) ?? (await pool.connect());
    clients.set(connection, client);
    const { rows, rowCount } = await client.query(sql, [...parameters]);
    return { rows, changes: rowCount ?? 0 };
  },
  release(connection) {
    clients.get(connection)?.release();
    clients.delete(connection);
  },
  close: () => pool.end(),
});
