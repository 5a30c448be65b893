import type { CallRecord, RequestHead } from '../../common';
import type { Release } from '../deploy/request';
import { describeOtherWay, describeTrigger } from '../deploy/urls';
import { print } from '../output';

// What `hotfn dev` prints on stdout: where things are, and each call with its logs.

export interface Served {
  release: Release;
  debuggerPort?: number;
}

/** Node's own lines about a debugger, whose address is inside the sandbox. */
const DEBUGGER_NOISE =
  /^(Debugger (listening|ending) on ws:|For help, see: https:\/\/nodejs\.org\/)/;
/** Output takes a longer way than the reply does, and is to stand above its call's line. */
const LOG_LAG_MS = 20;
/** What is not read is dropped beyond this, and so is not kept in memory. */
const MAX_UNREAD_BYTES = 8 * 1024 * 1024;

/** Every URL that is shown, in one block, which is printed again whenever it changes. */
export function describeUrls(origin: string, app: string, functions: Served[]): string[] {
  const lines = [`Serving the app ${app} at ${origin}`];
  for (const { release, debuggerPort } of functions) {
    const { fn, triggers } = release;
    const ways = triggers.map(describeTrigger);
    const command = `HOTFN_API_URL=${origin} hotfn`;
    const other = describeOtherWay(release, { origin, app, command });
    if (other) ways.push(other);
    if (fn.format === 'worker') ways.push('worker');
    if (debuggerPort) ways.push(`debugger  127.0.0.1:${debuggerPort}`);
    lines.push(`  ${fn.name}`, ...ways.map((way) => `    ${way}`));
  }
  return lines;
}

export function describeCall(record: CallRecord, request?: RequestHead): string {
  const { fn_name, trigger_type, status, status_code, duration_ms, error, retry_count } = record;
  const path = request?.url.replace(/^\w+:\/\/[^/]*/, '');
  const what = !request
    ? 'run'
    : trigger_type === 'http'
      ? `${request.method} ${path}`
      : trigger_type;
  const isQueued =
    request && record.async && (trigger_type === 'http' || trigger_type === 'invoke');
  return [
    fn_name,
    what + (isQueued ? ' (queued)' : '') + (retry_count > 0 ? ` (retry ${retry_count})` : ''),
    status_code ?? (status === 'success' ? 'ok' : status),
    `${Math.round(duration_ms)} ms`,
    ...(error ? [error] : []),
  ].join('  ');
}

export function printCall({
  record,
  request,
}: {
  record: CallRecord;
  request?: RequestHead;
}): void {
  setTimeout(printIfRead, LOG_LAG_MS, describeCall(record, request));
}

/** `paths` are the names that the function has for its folder, and `dir` is the user's. */
export function printLog(name: string, line: string, paths: string[], dir: string): void {
  if (DEBUGGER_NOISE.test(line)) return;
  const shown = paths.reduce((text, path) => inFolder(text, path, dir), line);
  printIfRead(`${name} | ${shown}`);
}

/** Only a path's start, so that the URL `/t/shop/function/a` stays as it is. */
function inFolder(text: string, path: string, dir: string): string {
  const start = new RegExp(`(?<=^|[\\s("'\`])(file://)?${path.replace(/\W/g, '\\$&')}/`, 'g');
  return text.replace(start, () => (dir === '.' ? '' : `${dir.replace(/\/$/, '')}/`));
}

function printIfRead(line: string): void {
  if (process.stdout.writableLength < MAX_UNREAD_BYTES) print(line);
}
