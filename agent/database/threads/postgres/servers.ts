import { existsSync } from 'node:fs';
import { DatabaseError, Pool, type PoolClient, type PoolConfig } from 'pg';
import { messageOf } from '../../../../common';
import { tlsAttempts } from './tls';
import type { Keywords } from './url';

const DEFAULT_PORT = 5432;
const DEFAULT_SOCKET_FOLDER = '/var/run/postgresql';
const CONNECT_TIMEOUT_S = 5;
const NO_TLS = /does not support SSL/;
/** SQLSTATE: the server is starting or stopping. */
const CANNOT_CONNECT_NOW = '57P03';

/** Lends connections to the first of a URL's servers that takes them, in the way that it does. */
export class PostgresServers {
  /** For each server, a pool for each way to connect that `sslmode` allows. */
  readonly #servers: Pool[][];
  #chosen: Pool | undefined;

  constructor(keywords: Keywords, config: PoolConfig) {
    const shared: PoolConfig = {
      ...config,
      user: keywords.user,
      password: keywords.password,
      database: keywords.dbname,
      options: keywords.options,
      application_name: keywords.application_name,
      statement_timeout: Number(keywords.statement_timeout) || undefined,
      connectionTimeoutMillis: (Number(keywords.connect_timeout) || CONNECT_TIMEOUT_S) * 1000,
      enableChannelBinding: keywords.channel_binding === 'require',
      ...(keywords.sslnegotiation === 'direct' && { sslnegotiation: 'direct' }),
    };
    this.#servers = addressesOf(keywords).map(({ name, host, port }) =>
      tlsAttempts(keywords, name).map((ssl) => createPool({ ...shared, host, port, ssl })),
    );
  }

  async connect(): Promise<PoolClient> {
    try {
      return await (this.#chosen?.connect() ?? this.#choose());
    } catch (error) {
      this.chooseAgain();
      throw error;
    }
  }

  /** Makes the next connection start from the first server again. */
  chooseAgain(): void {
    this.#chosen = undefined;
  }

  async close(): Promise<void> {
    await Promise.all(this.#servers.flat().map((pool) => pool.end()));
  }

  async #choose(): Promise<PoolClient> {
    const reasons = new Set<string>();
    for (const pools of this.#servers) {
      for (const pool of pools) {
        try {
          const client = await pool.connect();
          if (this.#servers.length > 1) await requireWritable(client);
          this.#chosen = pool;
          return client;
        } catch (error) {
          const reason = messageOf(error);
          if (pools.length === 1 || !NO_TLS.test(reason)) reasons.add(reason);
          // A server that is restarting must not be taken for one that has no TLS.
          if (isUnavailable(error)) break;
        }
      }
    }
    throw new Error([...reasons].join('; '));
  }
}

function addressesOf(keywords: Keywords): { name: string; host: string; port: number }[] {
  const ports = keywords.port?.split(',') ?? [];
  const addresses = keywords.hostaddr?.split(',') ?? [];
  const names = (keywords.host ?? keywords.hostaddr ?? '').split(',');
  return names.map((given, index) => {
    const port = Number(ports[ports.length > 1 ? index : 0] || DEFAULT_PORT);
    if (!Number.isInteger(port)) throw new Error('the URL’s port is not a number');
    const hasSocket = existsSync(`${DEFAULT_SOCKET_FOLDER}/.s.PGSQL.${port}`);
    const name = given || (hasSocket ? DEFAULT_SOCKET_FOLDER : 'localhost');
    return { name, host: addresses[index] || name, port };
  });
}

function createPool(config: PoolConfig): Pool {
  // A dropped connection fails the query that uses it, and the pool opens another.
  return new Pool(config).on('error', () => {}).on('connect', (one) => one.on('error', () => {}));
}

/** Gives the connection up if its server is a standby. */
async function requireWritable(client: PoolClient): Promise<void> {
  try {
    const { rows } = await client.query<{ transaction_read_only: string }>(
      'show transaction_read_only',
    );
    if (rows[0]?.transaction_read_only === 'on') throw new Error('the server is read-only');
  } catch (error) {
    client.release(true);
    throw error;
  }
}

function isUnavailable(error: unknown): boolean {
  if (error instanceof DatabaseError) return error.code === CANNOT_CONNECT_NOW;
  const { syscall } = Object(error) as NodeJS.ErrnoException;
  return syscall !== undefined || /timeout|terminated|ECONNREFUSED/.test(messageOf(error));
}
