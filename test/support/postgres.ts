import {
  chmodSync,
  chownSync,
  existsSync,
  readdirSync,
  readFileSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { makeCertificates } from './certificates';
import { eventually } from './http';
import { Daemon, freePort, output, tempDir } from './processes';

const NOBODY = 65534;

/** Debian keeps the servers' programs off the PATH. */
export function program(name: string) {
  const root = '/usr/lib/postgresql';
  const versions = existsSync(root) ? readdirSync(root).sort().reverse() : [];
  const folders = [...versions.map((version) => join(root, version, 'bin')), '/usr/sbin'];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path)) ?? name;
}

/** PostgreSQL and PgBouncer refuse to run as root. */
function command(name: string, args: string[]): [string, string[]] {
  if (process.getuid() !== 0) return [program(name), args];
  const user = [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
  return ['setpriv', [...user, program(name), ...args]];
}

function writeForServer(path: string, content: string | Buffer) {
  writeFileSync(path, content, { mode: 0o600 });
  if (process.getuid() === 0) chownSync(path, NOBODY, NOBODY);
}

async function queryAt(config: string | object, text: string) {
  const client = new Client(config).on('error', () => {});
  await client.connect();
  return client.query(text).finally(() => client.end());
}

/**
 * A real server on loopback, which lasts until the test file ends. `url` reaches it directly, through
 * PgBouncer in transaction mode, or over TLS with a private CA, which it then insists on.
 */
export async function startPostgres(via = process.env.HOTFN_TEST_POSTGRES ?? 'direct') {
  if (!['direct', 'pgbouncer', 'tls'].includes(via)) throw new Error(`no such way in: ${via}`);
  const cwd = tempDir();
  chmodSync(cwd, 0o777);
  const port = await freePort();
  let url = `postgres://hotfn@127.0.0.1:${port}/postgres`;
  const socketUrl = `postgres://hotfn@/postgres?host=${cwd}&port=${port}`;
  await output(
    ...command('initdb', ['-D', 'data', '-U', 'hotfn', '-A', 'trust', '-E', 'UTF8', '--no-sync']),
    { cwd },
  );

  const args = ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', cwd];
  const certificates = via === 'tls' ? await makeCertificates() : undefined;
  if (certificates) {
    writeForServer(join(cwd, 'data/server.crt'), readFileSync(certificates.cert));
    writeForServer(join(cwd, 'data/server.key'), readFileSync(certificates.key));
    const rules = [
      'local all all trust',
      'hostssl template1 all 127.0.0.1/32 cert',
      'hostssl all all 127.0.0.1/32 trust',
    ];
    writeForServer(join(cwd, 'data/pg_hba.conf'), rules.join('\n'));
    args.push('-c', 'ssl=on', '-c', `ssl_ca_file=${certificates.ca}`);
    url += `?sslmode=verify-full&sslrootcert=${certificates.ca}`;
  }

  const query = (text: string) => queryAt(socketUrl, text);
  let daemon: Daemon;
  async function start() {
    daemon = new Daemon(...command('postgres', args), { cwd });
    daemon.stopSignal = 'SIGINT';
    await eventually(() => query('select 1'));
  }
  await start();
  if (via === 'pgbouncer') url = await startPgBouncer(cwd, port);
  const backUp = () => output(program('pg_dump'), ['--clean', socketUrl]);
  const restore = (input: string) =>
    output(
      program('psql'),
      ['--single-transaction', '--set=ON_ERROR_STOP=1', '--file=-', socketUrl],
      { input },
    );
  const stop = () => daemon.stop();
  return { url, socketUrl, port, certificates, query, start, stop, backUp, restore };
}

async function startPgBouncer(cwd: string, serverPort: number) {
  const port = await freePort();
  const settings = `[databases]
postgres = host=127.0.0.1 port=${serverPort} user=hotfn
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 4
; Each transaction gets another session than the last, whenever there is one.
server_round_robin = 1
server_login_retry = 1
query_wait_timeout = 5
`;
  writeForServer(join(cwd, 'pgbouncer.ini'), settings);
  new Daemon(...command('pgbouncer', ['pgbouncer.ini']), { cwd });
  const url = `postgres://hotfn@127.0.0.1:${port}/postgres`;
  await eventually(() => queryAt(url, 'select 1'));
  return url;
}
