// Real Django on gunicorn, with its migrations on a PostgreSQL that is a worker of the same app.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startAgent, type TestAgent } from '../support/agent';
import { buildDebianImage, buildPostgresImage } from '../support/debian-image';
import { writeFolder } from '../support/deploy-folder';
import { sleep, underLoad } from '../support/http';
import { Daemon, HOTFN, output, tempDir } from '../support/processes';

const PACKAGES = '/usr/lib/python3/dist-packages';
const headers = { Host: 'shop.example' };
const dir = tempDir();
let agent: TestAgent;
let load: ReturnType<typeof underLoad>;

const deploy = (folder = dir) =>
  agent.cli(['deploy', '--app', 'shop', '--create-app', '--local', folder]);
const append = (file: string, text: string) => writeFileSync(join(dir, file), text, { flag: 'a' });

const migration = (after: string, sql: string) => `from django.db import migrations
class Migration(migrations.Migration):
    dependencies = [${after && `("shop", "${after}")`}]
    operations = [migrations.RunSQL("${sql}")]
`;

/** Deploys with one file changed, and puts that back. */
async function deployWith(file: string, text: string) {
  const before = readFileSync(join(dir, file));
  append(file, text);
  const result = await deploy().finally(() => writeFileSync(join(dir, file), before));
  await load.progress(10);
  return result;
}

async function deployPostgres() {
  const keys = {
    name: 'db',
    image: await buildPostgresImage(),
    format: 'worker',
    user: 'postgres',
    memory: 256,
    writable: ['/var/run/postgresql'],
    config: { PGDATA: '/data', POSTGRES_PASSWORD: 'password' },
    app_network: true,
    volumes: [{ name: 'db', path: '/data' }],
    healthcheck: { command: 'pg_isready -h 127.0.0.1' },
  };
  expect(await deploy(writeFolder({ 'func.yml': keys }))).toMatchObject({ code: 0 });
}

beforeAll(async () => {
  agent = await startAgent({ defaultNetwork: true });
  const driver = readdirSync(`${PACKAGES}/psycopg2`).find((name) => name.endsWith('.so'));
  const base = await buildDebianImage(
    'hotfn-test/django',
    ['django', 'asgiref', 'sqlparse', 'pytz', 'gunicorn', 'pkg_resources', 'psycopg2']
      .map((name) => `${PACKAGES}/${name}`)
      .concat(
        '/usr/share/zoneinfo/UTC',
        '/usr/share/zoneinfo/tzdata.zi',
        '/usr/share/zoneinfo/zone1970.tab',
      ),
    [`${PACKAGES}/psycopg2/${driver}`],
    [`ENV PYTHONPATH=${PACKAGES}`],
  );
  await Promise.all([
    deployPostgres(),
    output('/usr/bin/python3', ['-m', 'django', 'startproject', 'shop', dir]),
  ]);
  append(
    'shop/settings.py',
    `
DEBUG = False
ALLOWED_HOSTS = ["shop.example"]
INSTALLED_APPS += ["shop"]
DATABASES = {"default": {"ENGINE": "django.db.backends.postgresql", "HOST": "db", "NAME": "postgres", "USER": "postgres", "PASSWORD": "password"}}
`,
  );
  append(
    'shop/urls.py',
    `
from django.db import connection
from django.http import HttpResponse
VERSION, HEALTH = "1", 200
def order(request):
    connection.cursor().execute("insert into orders default values")
    return HttpResponse(VERSION)
urlpatterns += [path("order", order), path("healthz", lambda request: HttpResponse(status=HEALTH))]
`,
  );
  const keys = {
    name: 'web',
    format: 'port',
    memory: 256,
    init_timeout: 20,
    app_network: true,
    release: 'python3 manage.py migrate',
    triggers: [{ name: 'web', type: 'http', host: 'shop.example', source: '/*' }],
  };
  writeFolder(
    {
      'func.yml': Object.entries(keys)
        .map(([key, value]) => `${key}: ${JSON.stringify(value)}\n`)
        .join(''),
      Dockerfile: `FROM ${base}\nCOPY . /function\nCMD exec python3 -m gunicorn shop.wsgi --bind :$PORT --workers 2`,
      'shop/migrations/__init__.py': '',
      'shop/migrations/0001_orders.py': migration('', 'create table orders (id serial)'),
    },
    dir,
  );
  const first = await deploy();
  expect(first).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Applying shop.0001_orders... OK'),
  });
  load = underLoad(2, () => sleep(50).then(() => agent.call('/order', { headers })));
});
afterAll(() => load?.stop());

test('a bad import is refused, though gunicorn’s port accepts, and its traceback is shown', async () => {
  const { code, stderr } = await deployWith('shop/wsgi.py', '\nimport left_pad\n');
  expect([code, stderr]).toEqual([1, expect.stringContaining("No module named 'left_pad'")]);
});

test('a good deploy migrates first, and passes a health check that needs the domain', async () => {
  append('func.yml', 'healthcheck: /healthz\n');
  append('shop/urls.py', 'VERSION = "2"\n');
  append(
    'shop/migrations/0002_notes.py',
    migration('0001_orders', 'alter table orders add note text'),
  );
  expect(await deploy()).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Applying shop.0002_notes'),
  });
  await load.progress(10);
});

test('a failing health check is refused', async () => {
  const { code, stderr } = await deployWith('shop/urls.py', 'VERSION, HEALTH = "ill", 503\n');
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining('GET /healthz answered with status 503'),
  ]);
});

test('a failing migration is refused', async () => {
  append('shop/migrations/0003_bad.py', migration('0002_notes', 'alter table ordres add x text'));
  const { code, stderr } = await deployWith('shop/urls.py', 'VERSION = "unmigrated"\n');
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/"ordres" does not exist[^]*exited with code 1/),
  ]);
});

test('no request failed meanwhile, and `hotfn run` finds a row for each', async () => {
  const answers = (await load.stop()).map((answer: any) => `${answer.status} ${answer.text}`);
  expect([...new Set(answers)]).toEqual(['200 1', '200 2']);
  const input = `from django.db import connection\nc = connection.cursor()\nc.execute("select count(*) from orders")\nprint(c.fetchone()[0])`;
  const { stdout } = await agent.cli(
    ['run', 'shop', 'web', '--', 'python3', 'manage.py', 'shell'],
    { input },
  );
  expect(Number(stdout)).toBe(answers.length);
});

test.each(['run', 'exec'])(
  '`hotfn %s -it` gives a terminal that follows resizes',
  async (verb) => {
    // Runs a program on a terminal of its own, which it resizes for each line on its stdin.
    const terminal = `
import fcntl, os, pty, struct, sys, termios, threading
pid, master = pty.fork()
if pid == 0: os.execvp(sys.argv[1], sys.argv[1:])
def resize(rows): fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("4H", rows, 100, 0, 0))
def follow():
    for line in sys.stdin: resize(int(line)) if line.strip().isdigit() else os.write(master, line.encode())
resize(30)
threading.Thread(target=follow, daemon=True).start()
try:
    while data := os.read(master, 4096): os.write(1, data)
except OSError: pass
os._exit(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
    const script =
      'until [ "$(stty size)" = "30 100" ]; do sleep 0.1; done; echo small; until [ "$(stty size)" = "50 100" ]; do sleep 0.1; done; echo large; read _ code; exit $code';
    await agent.call('/healthz', { headers });
    const command = ['node', HOTFN, verb, '-it', 'shop', 'web', '--', 'sh', '-c', script];
    const session = new Daemon('python3', ['-c', terminal, ...command], {
      env: { HOTFN_API_URL: agent.url },
    });
    await session.waitFor(/small/);
    session.child.stdin.write('50\n');
    await session.waitFor(/large/);
    session.child.stdin.write('code 9\n');
    expect(await session.exited).toBe(9);
  },
  60_000,
);
