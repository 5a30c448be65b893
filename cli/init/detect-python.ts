import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { RUNTIME_VERSIONS } from '../../engine';
import { declaredRequirements, readPyproject } from '../build/dependencies/pyproject';
import { readIfPresent } from '../project/text-file';
import { detectDjango } from './detect-django';
import { type Finding, handlerFinding, type SourceFile, stemOf } from './finding';

const APP = /^(\w+)\s*(?::[^=\n]+)?=\s*(?:\w+\.)?(FastAPI|Flask)\s*\(/m;
const FACTORY = /^def (create_app)\s*\([^]*?\b(FastAPI|Flask)\s*\(/m;
const HANDLER = /^(?:async\s+)?def (handler|lambda_handler|handle)\s*\(/m;

export function detectPython(dir: string, all: SourceFile[]): Finding | undefined {
  const found = detectDjango(dir, (name) => installs(dir, name)) ?? detectApp(dir, all);
  return found && { ...found, keys: { ...found.keys, runtime: pythonRuntime(dir) } };
}

/** The default, unless the project asks for a later version. */
export function pythonRuntime(dir: string): string {
  const { project, tool } = readPyproject(dir);
  const wishes = [
    readIfPresent(join(dir, '.python-version')),
    readIfPresent(join(dir, 'runtime.txt')),
    project?.['requires-python'],
    tool?.poetry?.dependencies?.python,
  ];
  const minor = wishes
    .map((text) => typeof text === 'string' && /(?<![<!]=? ?)\b3\.(\d+)/.exec(text)?.[1])
    .find(Boolean);
  const offered = RUNTIME_VERSIONS.filter((name) => name.startsWith('python'));
  const chosen = offered.find((name) => Number(name.split('.')[1]) >= Number(minor || 0));
  return chosen === offered[0] ? 'python' : (chosen ?? offered.at(-1)!);
}

function detectApp(dir: string, all: SourceFile[]): Finding | undefined {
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

/** The file from which a deploy installs. */
function listOf(dir: string): string {
  return (
    ['requirements.txt', 'pyproject.toml'].find((one) => existsSync(join(dir, one))) ??
    'requirements.txt'
  );
}

/** Whether a deploy installs a package. `name` is a pattern. */
export function installs(dir: string, name: string): boolean {
  const list =
    listOf(dir) === 'pyproject.toml'
      ? declaredRequirements(readPyproject(dir)).join('\n')
      : readIfPresent(join(dir, 'requirements.txt'));
  return new RegExp(`^\\s*${name}(?![\\w-])`, 'im').test(list);
}

function asServer(
  dir: string,
  path: string,
  name: string,
  framework: string,
  isFactory: boolean,
): Finding {
  // A build makes the packages in the src/ of a pyproject.toml importable by their own names.
  const isInSrc = listOf(dir) === 'pyproject.toml' && /^src\/\w+\//.test(path);
  const module = stemOf(isInSrc ? path.slice('src/'.length) : path)
    .replace(/\/__init__$/, '')
    .replaceAll('/', '.');
  const has = (wanted: string): boolean => installs(dir, wanted);
  const app = `${module}:${name}`;

  let server = 'uvicorn';
  let args = `${isFactory ? '--factory ' : ''}${app} --port $PORT`;
  if (framework === 'Flask') {
    [server, args] = has('gunicorn')
      ? ['gunicorn', `--bind 127.0.0.1:$PORT --threads 8 ${app}${isFactory ? '()' : ''}`]
      : ['flask', `--app ${app} run --port $PORT`];
  }
  const needed = new Set([framework.toLowerCase(), server]);
  if (has('fastapi\\[(standard[\\w-]*|all)\\]')) needed.delete('uvicorn');
  const missing = [...needed].filter((one) => !has(one));
  return {
    what: `a ${framework} app in ${path}`,
    keys: { runtime: 'python', format: 'port', entrypoint: `python3 -m ${server} ${args}` },
    // FastAPI's own /docs asks for /openapi.json.
    isAtRoot: framework === 'FastAPI' || undefined,
    warnings: missing.map((one) => `add ${one} to ${listOf(dir)}, from which a deploy installs`),
  };
}
