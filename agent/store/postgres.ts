import { type Dialect, PostgresDialect } from 'kysely';
import { Pool, TypeOverrides, types } from 'pg';

export function postgresDialect(url: string): Dialect {
  // Our counts, sizes and times all fit in a double.
  const numbers = new TypeOverrides();
  numbers.setTypeParser(types.builtins.INT8, Number);
  numbers.setTypeParser(types.builtins.NUMERIC, Number);
  const pool = new Pool({
    connectionString: url,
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
  return new PostgresDialect({ pool });
}
