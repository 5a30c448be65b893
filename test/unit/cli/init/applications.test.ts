import { detect } from '../../../../cli/init/detect';
import { sourceFiles } from '../../../../cli/init/finding';
import { entrypointOf, readProcfile } from '../../../../cli/init/procfile';
import { folder, SAVED_AS } from '../folders';

type Files = Record<string, string>;

function find(files: Files) {
  const dir = folder(files);
  return detect(dir, sourceFiles(dir));
}
const using = (name: string, scripts: Files = { build: 'b' }) => ({
  'package.json': JSON.stringify({ scripts, dependencies: { [name]: '*' } }),
});
const START = { start: 'node src/app.js' };

test.each<[string, Files, object]>([
  [
    'Vite',
    { ...using('vite'), 'index.html': '', 'vite.config.js': "outDir: './www'" },
    { runtime: 'static', root: 'www', spa: true },
  ],
  [
    'Next.js',
    using('next'),
    { format: 'port', writable: ['/function/.next/cache', '/function/.next/server/route-cache'] },
  ],
  [
    'an export of Next.js',
    { ...using('next'), 'next.config.ts': 'output: "export"' },
    { root: 'out' },
  ],
  ['NestJS', using('@nestjs/core'), { entrypoint: 'node dist/main' }],
  ['a page', { 'index.html': '', 'app.js': '' }, { runtime: 'static', root: '.' }],
  [
    'Go',
    {
      'go.mod': 'module a',
      'cmd/a/a.go': 'package main',
      'cmd/b/b.go': 'package main\nListenAndServe(":9000")',
    },
    { main: './cmd/b', port: 9000 },
  ],
  [
    'an MCP server',
    using('@modelcontextprotocol/sdk', START),
    { stream_timeout: 86_400, max_instances: 1 },
  ],
  [
    'SQLite beside the code',
    { ...using('better-sqlite3', START), 'src/app.js': "open(join(__dirname, 'db', 'a.db'))" },
    { links: { 'src/db/a.db': '/data/a.db' } },
  ],
  [
    'FastAPI in a pyproject.toml',
    {
      'pyproject.toml':
        '[project]\nrequires-python = ">=3.12,<3.14"\ndependencies = ["fastapi[standard]"]',
      'src/api/__init__.py': '',
      'src/api/main.py': 'app = FastAPI()',
    },
    { runtime: 'python3.12', entrypoint: 'python3 -m uvicorn api.main:app --port $PORT' },
  ],
  [
    'a Procfile',
    { 'requirements.txt': '', Procfile: 'web: gunicorn a\nclock: python c.py\nrelease: a && b' },
    {
      release: 'a && b',
      processes: {
        web: { format: 'port', entrypoint: 'gunicorn a' },
        clock: { format: 'worker', entrypoint: 'python c.py' },
      },
    },
  ],
])('%s', (_, files, keys) => expect(find(files)?.keys).toMatchObject(keys));

test('a page beside code that runs on a server is not published', () => {
  expect(find({ 'index.html': '', 'config.php': '' })).toBeUndefined();
});

test.each([
  ['gunicorn -b 0.0.0.0:$PORT "a:b()"', undefined],
  ['a --workers ${N:-2}', 'exec a --workers ${N:-2}'],
  ['migrate && A=b serve', 'migrate && A=b exec serve'],
  ['a | b', 'a | b'],
])("the Procfile's command %j", (command, script) => {
  expect(entrypointOf(command)).toEqual(script ? ['/bin/sh', '-c', script] : command);
});

test.each(Object.entries(SAVED_AS))('a Procfile saved as %s', (_, save) => {
  const Procfile = save('# why\n\nweb : a b \nworker:c\n');
  expect(Object.fromEntries(readProcfile(folder({ Procfile })))).toEqual({
    web: 'a b',
    worker: 'c',
  });
});

test.each([
  ['web: a\njust words', 'Procfile:2: expected "name: command"'],
  ['web: a\nweb: b', 'Procfile:2: web is given twice'],
  ['web: a\u00a0b', 'Procfile:1: has an unusual space'],
])('the Procfile %j is refused', (Procfile, message) => {
  expect(() => readProcfile(folder({ Procfile }))).toThrow(message);
});
