import type { Responder } from './call';
import { catchStrayRejections } from './current-call';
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

/** Serves calls in the format that the agent asked for, or exits with status 2 and the reason. */
export function serve(respond: Responder): void {
  const format = process.env.FN_FORMAT || (process.env.FN_LISTENER ? 'http-stream' : 'default');
  try {
    const serveFormat = FORMATS.get(format);
    if (!serveFormat) throw new Error(`FN_FORMAT ${JSON.stringify(format)} is not supported`);
    serveFormat(respond);
    catchStrayRejections();
    markCallsInLog(process.stderr);
    // Node reports a crash without going through the stream, so this puts the marker before it.
    process.on('uncaughtExceptionMonitor', () => process.stderr.write(''));
  } catch (error) {
    console.error(`@hotfn/fdk: ${(error as Error).message}`);
    process.exit(2);
  }
}
