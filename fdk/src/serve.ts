import type { Responder } from './call';
import { catchErrorsOfCalls } from './current-call';
import { serveDefault } from './formats/default';
import { serveHttp } from './formats/http';
import { serveHttpStream } from './formats/http-stream';
import { serveJson } from './formats/json';
import { markCallsInLog } from './logs';

const FORMATS = new Map([
  ['http-stream', serveHttpStream],
  ['default', serveDefault],
  ['json', serveJson],
  ['http', serveHttp],
]);

const NOT_A_SERVER =
  'this function takes its calls through the FDK, and does not listen on $PORT. ' +
  'In func.yml, write `format: http-stream` in place of `format: port`';

/** Serves calls in the format that the agent asked for, or exits with status 2 and the reason. */
export function serve(respond: Responder): void {
  const format = process.env.FN_FORMAT || (process.env.FN_LISTENER ? 'http-stream' : 'default');
  try {
    if (format === 'port') throw new Error(NOT_A_SERVER);
    const serveFormat = FORMATS.get(format);
    if (!serveFormat) throw new Error(`FN_FORMAT ${JSON.stringify(format)} is not supported`);
    serveFormat(respond);
    catchErrorsOfCalls();
    markCallsInLog(process.stderr);
    // Node reports a crash without going through the stream, so this puts the marker before it.
    process.on('uncaughtExceptionMonitor', () => process.stderr.write(''));
  } catch (error) {
    console.error(`@hotfn/fdk: ${(error as Error).message}`);
    process.exit(2);
  }
}
