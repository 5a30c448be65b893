import type { Request, Response } from 'express';
import { HotfnError, MB } from '../../common';

const NDJSON = 'application/x-ndjson';
/** Proxies close a response that is silent for a minute. */
const HEARTBEAT_MS = 10_000;

export function errorBody({ code, message, details }: HotfnError): object {
  return { message, code, exit_code: details.exitCode, log: details.log };
}

/**
 * Does work that has output. A client that accepts lines of JSON gets `{output}` for each line, and
 * then `{result}` or `{error}`. Work that ends soon, and silently, is answered as any request is.
 */
export async function withProgress<Result>(
  { req, res }: { req: Request; res: Response },
  work: (onLine: ((line: string) => void) | undefined) => Promise<Result>,
): Promise<Result | undefined> {
  if (!req.headers.accept?.includes(NDJSON)) return work(undefined);
  const send = (event: object): void => {
    if (!res.headersSent) res.type(NDJSON).setHeader('X-Accel-Buffering', 'no');
    res.write(`${JSON.stringify(event)}\n`);
  };
  const heartbeat = setInterval(() => send({}), HEARTBEAT_MS);
  try {
    // A client that falls behind misses lines, which are all in the log.
    const result = await work(
      (output) => res.writableLength < 1 * MB && !res.writableEnded && send({ output }),
    );
    if (!res.headersSent) return result;
    send({ result });
  } catch (thrown) {
    const error = HotfnError.from(thrown);
    if (!res.headersSent || error.code === 'internal') throw thrown;
    send({ error: errorBody(error) });
  } finally {
    clearInterval(heartbeat);
  }
  res.end();
  return undefined;
}
