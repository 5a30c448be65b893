import { chmodSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'pg';
import { eventually } from './http';
import { Daemon, freePort, output, tempDir } from './processes';

/** Debian keeps the server's programs off the PATH. */
function program(name: string) {
  const root = '/usr/lib/postgresql';
  return existsSync(root) ? join(root, readdirSync(root).sort().at(-1), 'bin', name) : name;
}

/** PostgreSQL refuses to run as root. */
function command(name: string, args: string[]): [string, string[]] {
  if (process.getuid() !== 0) return [program(name), args];
  return ['setpriv', ['--reuid=65534', '--regid=65534', '--clear-groups', program(name), ...args]];
}

/** A real server on loopback, which lasts until the test file ends. */
export async function startPostgres() {
  const cwd = tempDir();
  chmodSync(cwd, 0o777);
  const port = await freePort();
  const url = `postgres://hotfn@127.0.0.1:${port}/postgres`;
  await output(
    ...command('initdb', ['-D', 'data', '-U', 'hotfn', '-A', 'trust', '-E', 'UTF8', '--no-sync']),
    { cwd },
  );

  async function query(text: string) {
    const client = new Client(url).on('error', () => {});
    await client.connect();
    return client.query(text).finally(() => client.end());
  }
  let daemon: Daemon;
  async function start() {
    const args = ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', ''];
    daemon = new Daemon(...command('postgres', args), { cwd });
    daemon.stopSignal = 'SIGINT';
    await eventually(() => query('select 1'));
  }
  await start();
  const backUp = () => output(program('pg_dump'), ['--clean', url]);
  const restore = (input: string) =>
    output(program('psql'), ['--single-transaction', '--set=ON_ERROR_STOP=1', '--file=-', url], {
      input,
    });
  return { url, query, start, stop: () => daemon.stop(), backUp, restore };
}
