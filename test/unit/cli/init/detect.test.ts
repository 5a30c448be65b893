import { detect } from '../../../../cli/init/detect';
import { sourceFiles } from '../../../../cli/init/finding';
import { folder } from '../folders';

type Files = Record<string, string>;

function find(files: Files) {
  const dir = folder(files);
  return detect(dir, sourceFiles(dir));
}

const scripts = (scripts: Files) => ({ 'package.json': JSON.stringify({ scripts }) });
const node = { runtime: 'node24' };
const server = { ...node, format: 'port' };
const python = (command: string) => ({
  runtime: 'python',
  format: 'port',
  entrypoint: `python3 -m ${command}`,
});
const FLASK = 'from flask import Flask\napp = Flask(__name__)';

test.each<[string, Files, object]>([
  [
    'a start script',
    { ...scripts({ start: 'node a.js' }), 'a.js': 'app.listen(process.env.PORT)' },
    server,
  ],
  [
    'a fixed port',
    { ...scripts({ start: 'node a.js' }), 'a.js': 'app.listen(3000)' },
    { ...server, port: 3000 },
  ],
  [
    'a start script that needs a build',
    scripts({ start: 'node dist/main.js', build: 'tsc' }),
    { ...server, build: ['npm run build'] },
  ],
  [
    'a server alone',
    { 'app.js': 'app.listen(process.env.PORT)' },
    { ...server, entrypoint: 'node app.js' },
  ],
  [
    'a worker, whose start script is another platform’s',
    {
      ...scripts({ start: 'wrangler dev' }),
      'src/index.ts': 'export default { async fetch(r) {} }',
    },
    { ...node, integration: 'fetch', handler: 'src/index.default' },
  ],
  [
    'Hono',
    { 'index.js': "import { Hono } from 'hono';\nexport default new Hono();" },
    { ...node, integration: 'fetch', handler: 'index.default' },
  ],
  ['a handler', { 'main.js': 'exports.handler = () => 1' }, { ...node, handler: 'main.handler' }],
  [
    'a handler of HTTP events',
    { 'lambda_function.py': 'def lambda_handler(e, c):\n  return {"statusCode": 200}' },
    { runtime: 'python', handler: 'lambda_function.lambda_handler', integration: 'aws' },
  ],
  [
    'a project that rules out Node 24',
    { 'package.json': '{"engines":{"node":"20.x"}}', 'a.js': 'exports.handler = 1' },
    { runtime: 'node', handler: 'a.handler' },
  ],
  ['FastAPI', { 'app/main.py': 'api = FastAPI()' }, python('uvicorn app.main:api --port $PORT')],
  ['Flask', { 'app.py': FLASK }, python('flask --app app:app run --port $PORT')],
  [
    'Flask with gunicorn',
    { 'app.py': FLASK, 'requirements.txt': 'Flask==3.0\r\ngunicorn\r\n' },
    python('gunicorn --bind 127.0.0.1:$PORT --threads 8 app:app'),
  ],
  [
    'a Dockerfile, by its last stage',
    {
      Dockerfile: 'FROM a\nEXPOSE 1\nFROM b\nARG P=9000\nEXPOSE ${P}/tcp',
      ...scripts({ start: 'a' }),
    },
    { runtime: 'docker', format: 'port', port: 9000 },
  ],
])('%s', (_, files, keys) => expect(find(files)?.keys).toEqual(keys));

test('a server that requirements.txt lacks is named', () => {
  const { warnings } = find({ 'main.py': 'app = FastAPI()', 'requirements.txt': 'fastapi' })!;
  expect(warnings).toEqual([expect.stringContaining('add uvicorn')]);
});

test('comments and tests show nothing', () => {
  expect(find({ 'a.js': '// app.listen(1)', 'a.test.js': 'app.listen(1)' })).toBeUndefined();
});
