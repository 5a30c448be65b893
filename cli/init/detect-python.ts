import { join } from 'node:path';
import { readIfPresent } from '../project/text-file';
import { type Finding, handlerFinding, type SourceFile, stemOf } from './finding';

const APP = /^(\w+)\s*(?::[^=\n]+)?=\s*(?:\w+\.)?(FastAPI|Flask)\s*\(/m;
const FACTORY = /^def (create_app)\s*\([^]*?\b(FastAPI|Flask)\s*\(/m;
const HANDLER = /^(?:async\s+)?def (handler|lambda_handler|handle)\s*\(/m;

export function detectPython(dir: string, all: SourceFile[]): Finding | undefined {
  const files = all.filter(({ path }) => path.endsWith('.py'));
  for (const pattern of [APP, FACTORY]) {
    const file = files.find(({ text }) => pattern.test(text));
    const [, name = '', framework = ''] = pattern.exec(file?.text ?? '') ?? [];
    if (file) return asServer(dir, file.path, name, framework, pattern === FACTORY);
  }
  const file =
    files.find(({ text }) => HANDLER.test(text)) ?? files.find(({ path }) => path === 'func.py');
  return file && handlerFinding(file, HANDLER.exec(file.text)?.[1] ?? 'handler', 'python');
}

function asServer(
  dir: string,
  path: string,
  name: string,
  framework: string,
  isFactory: boolean,
): Finding {
  const module = stemOf(path)
    .replace(/\/__init__$/, '')
    .replaceAll('/', '.');
  const requirements = readIfPresent(join(dir, 'requirements.txt'));
  const has = (wanted: string): boolean =>
    new RegExp(`^\\s*${wanted}(?![\\w-])`, 'im').test(requirements);
  const app = `${module}:${name}`;

  let server = 'uvicorn';
  let args = `${isFactory ? '--factory ' : ''}${app} --port $PORT`;
  if (framework === 'Flask') {
    [server, args] = has('gunicorn')
      ? ['gunicorn', `--bind 127.0.0.1:$PORT --threads 8 ${app}${isFactory ? '()' : ''}`]
      : ['flask', `--app ${app} run --port $PORT`];
  }
  const needed = new Set([framework.toLowerCase(), server]);
  if (has('fastapi\\[(standard|all)\\]')) needed.delete('uvicorn');
  const missing = [...needed].filter((one) => !has(one));
  return {
    what: `a ${framework} app in ${path}`,
    keys: { runtime: 'python', format: 'port', entrypoint: `python3 -m ${server} ${args}` },
    warnings: missing.map((one) => `add ${one} to requirements.txt, from which a deploy installs`),
  };
}
