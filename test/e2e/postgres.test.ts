import { sql } from 'kysely';
import { makeCertificates } from '../support/certificates';
import { program, startPostgres } from '../support/postgres';
import { freePort, run } from '../support/processes';

// From the build, because the client's worker thread needs a JavaScript file.
const { Database } = require('../../dist/agent/database/database');

type Postgres = Awaited<ReturnType<typeof startPostgres>>;

const firstRow = async (db, text: string) => (await sql.raw(text).execute(db)).rows[0];

describe('through PgBouncer in transaction mode', () => {
  let postgres: Postgres;
  beforeAll(async () => void (postgres = await startPostgres('pgbouncer')));

  test('agents that start together migrate once, and leave no lock behind', async () => {
    const opened = await Promise.all([1, 2, 3].map(() => Database.open(postgres.url)));
    await Promise.all(opened.map((database) => database.close()));
    expect((await postgres.query('select * from catalog_version')).rowCount).toBe(1);
    const locks = await postgres.query("select * from pg_locks where locktype = 'advisory'");
    expect(locks.rows).toEqual([]);
  });

  test('a transaction may not idle for long, and the session is left as it was', async () => {
    const database = await Database.open(postgres.url);
    const show = (db) => firstRow(db, 'show idle_in_transaction_session_timeout');
    const settings = [await database.transaction(show)];
    for (let n = 0; n < 4; n++) settings.push(await database.run(show));
    await database.close();
    expect(settings.flatMap(Object.values)).toEqual(['15s', '0', '0', '0', '0']);
  });
});

test('a transaction whose statement times out is undone, and not left for the next to commit', async () => {
  const postgres = await startPostgres('direct');
  await postgres.query('create table halves (name text)');
  const database = await Database.open(`${postgres.url}?query_timeout=1000`);
  const insert = (db, name: string) => sql`insert into halves values (${name})`.execute(db);
  const timedOut = database.transaction(async (db) => {
    await insert(db, 'half');
    // Long enough for a rollback that waits behind it to time out too.
    await sql`select pg_sleep(2.5)`.execute(db);
  });
  await expect(timedOut).rejects.toThrow('timeout');
  await database.transaction((db) => insert(db, 'whole'));
  await database.close();
  expect((await postgres.query('select name from halves')).rows).toEqual([{ name: 'whole' }]);
});

describe('a URL means what it does to psql', () => {
  const USES_TLS = 'select ssl from pg_stat_ssl where pid = pg_backend_pid()';
  let values: Record<string, string | number>;

  beforeAll(async () => {
    const [secure, plain, other] = await Promise.all([
      startPostgres('tls'),
      startPostgres('direct'),
      makeCertificates(),
    ]);
    await plain.query('create database frozen');
    await plain.query('alter database frozen set default_transaction_read_only = on');
    await secure.query('create database frozen');
    const { ca, cert, key } = secure.certificates;
    values = {
      SECURE: `127.0.0.1:${secure.port}`,
      MISNAMED: `localhost:${secure.port}`,
      PLAIN: `127.0.0.1:${plain.port}`,
      DOWN: `127.0.0.1:${await freePort()}`,
      SOCKET: secure.socketUrl.split('?')[1],
      PORT: secure.port,
      CA: ca,
      OTHER: other.ca,
      CLIENT: `sslcert=${cert}&sslkey=${key}`,
    };
  });

  const expand = (text: string) =>
    `postgresql://hotfn@${text.replace(/\b[A-Z]+\b/g, (name) => `${values[name]}`)}`;
  const psql = (url: string) => run(program('psql'), ['-XAtw', '--command', USES_TLS, url]);

  test.each([
    ['SECURE/postgres', true],
    ['SECURE/postgres?sslmode=allow', true],
    ['SECURE/postgres?sslmode=require', true],
    ['SECURE/postgres?ssl=true', true],
    ['MISNAMED/postgres?sslmode=require&sslrootcert=CA', true],
    ['MISNAMED/postgres?sslmode=verify-ca&sslrootcert=CA', true],
    ['SECURE/postgres?sslmode=verify-full&sslrootcert=CA', true],
    ['SECURE/template1?sslmode=require&CLIENT', true],
    ['PLAIN/postgres', false],
    ['PLAIN/postgres?sslmode=prefer', false],
    ['PLAIN?dbname=postgres&sslmode=disable', false],
    ['/postgres?SOCKET&sslmode=require', false],
    ['/postgres?hostaddr=127.0.0.1&port=PORT', true],
    ['DOWN,SECURE/postgres', true],
    ['PLAIN,SECURE/frozen?target_session_attrs=read-write', true],
  ])('%s connects; TLS: %s', async (text, ssl) => {
    const url = expand(text);
    expect((await psql(url)).stdout).toBe(ssl ? 't\n' : 'f\n');
    const database = await Database.open(url);
    const row = await database.run((db) => firstRow(db, USES_TLS)).finally(() => database.close());
    expect(row).toEqual({ ssl });
  });

  test.each([
    ['SECURE/postgres?sslmode=disable', /no encryption|SSL off/],
    ['PLAIN/postgres?sslmode=require', /does not support SSL/],
    ['SECURE/postgres?sslmode=require&sslrootcert=OTHER', /certificate/],
    ['SECURE/postgres?sslmode=verify-ca', /certificate/],
    ['SECURE/postgres?sslmode=verify-full', /certificate/],
    ['MISNAMED/postgres?sslmode=verify-full&sslrootcert=CA', /does not match/],
    ['SECURE/postgres?sslmode=verify-full&sslrootcert=/missing', /cannot read sslrootcert/],
    ['SECURE/template1?sslmode=require', /client certificate/],
    ['SECURE/postgres?sslmode=always', /sslmode=always is not one of/],
    ['DOWN/postgres', /ECONNREFUSED/],
  ])('%s is refused', async (text, reason) => {
    expect((await psql(expand(text))).code).toBe(2);
    await expect(Database.open(expand(text))).rejects.toThrow(reason);
  });
});
