import { posix } from 'node:path';
import { intersects, validRange } from 'semver';
import { type Manifest, readManifest } from '../project/package-json';
import { type Finding, handlerFinding, readSourceFile, type SourceFile, stemOf } from './finding';
import { NODE_RUNTIME } from './keys';

const SCRIPT = /\.([cm]?[jt]s|tsx)$/;
const USES_FDK = /["']@(hotfn|fnproject)\/fdk["'][^]*\bhandle\s*[(<]/;
const LISTENS = /\.listen\s*\(|\bserve\s*\(/;
const DEFAULT_EXPORT = /\bexport\s+default\b|\bmodule\.exports\s*=/;
const FETCH_METHOD = /(\bexport\s+default|\bmodule\.exports\s*=)\s*\{[^]*?\bfetch\s*[(:,}]/;
const FETCH_FRAMEWORK = /["'](hono|itty-router|elysia|@hono\/zod-openapi)(\/\w+)?["']/;
const FETCH_FUNCTION = /\bexport\s+default\b[^]*\b(new Response|Response\.json)\s*\(/;
/** A start script that needs one of these is for another platform, and cannot run on Node here. */
const OTHER_PLATFORM = /^(npx )?(wrangler|bunx?|deno|vercel|netlify|sam|serverless|sls|hotfn)\b/;

export function nodeRuntime(dir: string): string {
  const range = readManifest(dir)?.engines?.node;
  const major = NODE_RUNTIME.replace('node', '');
  const isAllowed =
    typeof range !== 'string' || !validRange(range) || intersects(range, `${major}.x`);
  // Without a version, the build goes by `engines.node`.
  return isAllowed ? NODE_RUNTIME : 'node';
}

export function detectNode(dir: string, all: SourceFile[]): Finding | undefined {
  const manifest = readManifest(dir) ?? {};
  const runtime = nodeRuntime(dir);
  const start = manifest.scripts?.start;
  const named = [...(start?.split(/\s+/) ?? []), manifest.main ?? ''].filter((one) =>
    SCRIPT.test(one),
  );
  const files = [
    ...named.flatMap((path) => readSourceFile(dir, posix.normalize(path)) ?? []),
    ...all.filter(({ path }) => SCRIPT.test(path)),
  ];
  const asProgram = ({ path }: SourceFile): Finding => ({
    what: `a program on the FDK in ${path}`,
    keys: { runtime, entrypoint: nodeCommand(path) },
  });

  const program = files.find(({ text }) => USES_FDK.test(text));
  if (program) return asProgram(program);
  const server = files.find(({ text }) => LISTENS.test(text));
  const handler = files.map((file) => asHandler(file, runtime)).find(Boolean);
  // A start script that only runs the handler's own file starts no server.
  const runsHandler =
    !server && start && files[0] && named[0] !== manifest.main && asHandler(files[0], runtime);
  if (start && !OTHER_PLATFORM.test(start) && !runsHandler) {
    const keys = {
      runtime,
      format: 'port',
      port: fixedPort(files, start),
      build: buildOf(manifest),
    };
    return { what: `a server, with the start script "${start}"`, keys };
  }
  if (handler) return handler;
  if (server) {
    const keys = {
      runtime,
      format: 'port',
      entrypoint: nodeCommand(server.path),
      port: fixedPort(files),
    };
    return { what: `a server in ${server.path}`, keys };
  }
  const conventional = files.find(({ path }) => /^func\.[jt]s$/.test(path));
  return conventional && asProgram(conventional);
}

const nodeCommand = (path: string): string | string[] =>
  /[\s"']/.test(path) ? ['node', path] : `node ${path}`;

function asHandler(file: SourceFile, runtime: string): Finding | undefined {
  const { path, text } = file;
  const isFetch =
    FETCH_METHOD.test(text) ||
    FETCH_FUNCTION.test(text) ||
    (FETCH_FRAMEWORK.test(text) && DEFAULT_EXPORT.test(text));
  const name = isFetch ? 'default' : exportsName(text, 'fetch') ? 'fetch' : undefined;
  if (name) {
    const keys = { runtime, integration: 'fetch', handler: `${stemOf(path)}.${name}` };
    return { what: `a fetch handler in ${path}`, keys };
  }
  const plain = ['handler', 'lambdaHandler', 'handle'].find((one) => exportsName(text, one));
  return plain === undefined ? undefined : handlerFinding(file, plain, runtime);
}

function exportsName(text: string, name: string): boolean {
  const forms = [
    `\\bexport\\s+(async\\s+)?(function|const|let|var)\\s+${name}\\b`,
    `\\bexports\\.${name}\\s*=`,
    `(\\bexport|\\bmodule\\.exports\\s*=)\\s*\\{[^}]*\\b${name}\\b`,
  ];
  return new RegExp(forms.join('|')).test(text);
}

/** The port of a server that does not look at $PORT. */
function fixedPort(files: SourceFile[], start = ''): number | undefined {
  const given = /(?:\bPORT=|--port[= ]|\s-p )(\d{2,5})\b/.exec(start)?.[1];
  if (given) return Number(given);
  if (files.some(({ text }) => /\benv(\.|\[["'])PORT\b|\bPORT\b[^\n]*\benv\b/.test(text)))
    return undefined;
  const text = files.find((file) => LISTENS.test(file.text))?.text ?? '';
  const port = /\.listen\s*\(\s*(\d{2,5})\b|\bport\s*[:=]\s*(\d{2,5})\b/i.exec(text);
  return port ? Number(port[1] ?? port[2]) : undefined;
}

/** A start script that runs what a build script writes needs that to run first. */
function buildOf({ scripts = {} }: Manifest): string[] | undefined {
  const runsOutput = /(^|[\s/])(dist|build|out|lib|\.output)(\/|\s|$)|^(next|remix-serve) /;
  return scripts.build && runsOutput.test(scripts.start ?? '') ? ['npm run build'] : undefined;
}
